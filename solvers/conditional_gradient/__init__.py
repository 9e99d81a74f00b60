"""Conditional gradient (Frank-Wolfe) methods."""
