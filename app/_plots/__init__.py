"""Plots of runs and comparisons. Only drawing imports matplotlib, which is slow to load."""
