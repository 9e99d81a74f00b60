"""Seeded generators of the papers' simulated data."""
