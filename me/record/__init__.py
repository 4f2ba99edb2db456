"""The run folder: written while a run goes on, and read back."""
