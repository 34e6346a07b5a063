"""From a design to a Program, and from a Program to C and to its Python reference."""
