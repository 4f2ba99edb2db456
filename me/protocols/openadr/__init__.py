"""The grid operator as an OpenADR 2.0b server, a VTN."""
