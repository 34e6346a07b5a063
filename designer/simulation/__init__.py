"""Simulated plants. Nothing here bears on a certificate."""
