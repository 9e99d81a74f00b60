"""A semismooth Newton augmented Lagrangian method, for least squares and atoms with a prox."""
