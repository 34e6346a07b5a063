"""Build the C of an observer for this machine, and play scripts of calls on it."""
