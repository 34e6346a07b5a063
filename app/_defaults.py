"""Defaults that the Python API and the command line share. Imports nothing, for a quick --help."""

COMPARED_STEPS = 5000
SIMULATED_STEPS = 1000
VERIFIED_STEPS = 100_000
