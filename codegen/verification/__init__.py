"""The evidence that the C is the Program, and that the Program is the designed observer."""
