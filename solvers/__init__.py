"""The solver interface, its driver and registry, and one package for each family of methods."""
