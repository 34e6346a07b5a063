"""The soak test: design random plants, and attack the compiled C of each. See docs/rounding.md."""
