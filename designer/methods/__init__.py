"""The observer methods, with a package per family."""
