"""Minimization over the nonconvex sparsity constraint using a hybrid first-order method."""
