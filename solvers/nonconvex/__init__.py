"""Methods for the level sets of concave sparsifiers, such as lp balls."""
