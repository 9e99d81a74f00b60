"""Adapters for other packages' solvers."""
