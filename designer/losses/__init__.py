"""The loss sets of a spec, and the typical traffic on its channels."""
