"""What a spec describes: the plant, its noise and disturbances, and which channels arrive."""
