"""The record of all that a DERMS was told and sent: written during a run, and read back."""
