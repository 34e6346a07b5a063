"""Plants as they come: MATLAB, NumPy and JSON files, and state-space objects."""
