"""The test of a solver behind `gaugebench check-solver`."""
