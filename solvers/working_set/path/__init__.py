"""Whole paths under an l1 penalty, with one working set from weight to weight.

`follow` is the outer loop. `screening` forecasts which columns it needs next, and `members` holds
their copies. On them `inner` runs one of two methods, from a start that `trail` guesses:
`active_set`, which keeps a `cholesky` factor of the Hessian from `fits`, or `descent`.
"""
