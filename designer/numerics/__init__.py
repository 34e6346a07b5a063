"""Numerical methods that know nothing of specs or plants."""
