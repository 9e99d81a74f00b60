"""Atomic sets, one to a module."""
