"""Methods that work on a dual problem."""
