"""Unknown-input observers for switched descriptor plants with a Lipschitz nonlinearity."""
