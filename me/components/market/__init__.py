"""A market: the grid operator's price forecast, the DERMS's bids, and what is owed (Chandler 2015)."""
