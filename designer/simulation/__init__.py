"""Simulation of a plant under noise, losses and switching. Nothing here bears on a certificate."""
