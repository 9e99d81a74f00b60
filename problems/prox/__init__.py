"""Proximal operators, in the Euclidean norm and in others."""
