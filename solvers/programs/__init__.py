"""Solvers that run outside this process."""
