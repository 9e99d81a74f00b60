"""Runs, their isolation, and the store of their records."""
