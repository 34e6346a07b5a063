"""Interval observers: boxes that hold the state of an uncertain plant in an unknown mode."""
