"""Measurements for the manual. From the top of the checkout: python -m benchmarks.NAME."""
