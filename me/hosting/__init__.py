"""Child processes and servers. Nothing here knows of a run."""
