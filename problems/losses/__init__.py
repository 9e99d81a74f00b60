"""Smooth losses f, one to a module."""
