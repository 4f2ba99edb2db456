"""Resources scheduled against a forecast of price and load (Chandler 2015)."""
