"""What two or more families of solvers use."""
