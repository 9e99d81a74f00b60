"""Proximal operators and projections that need no more than arrays and parameters."""
