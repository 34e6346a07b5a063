"""SHIM: the old home of these names, until their importers use the new ones."""

from swobs.designer.simulation.conditions import STRETCH, random_modes
from swobs.designer.simulation.linear import World

__all__ = ["STRETCH", "World", "random_modes"]
