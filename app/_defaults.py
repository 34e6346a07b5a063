"""Defaults that the Python API and the command line share. Imports nothing, for a quick --help."""

SIMULATED_STEPS = 1000
VERIFIED_STEPS = 100_000
