"""What a problem can prove about a point.

`Problem.certify` and `MinimumGauge.certify` choose among these, and return a `certificate`.

A convex problem gets a bound below its optimum:

- `duality` takes the loss's slopes at x for a dual point. Start here.
- `subspace` and `rays` make that point feasible where a part of x is unpenalised.
- `spectral` bounds the support function of a large matrix.
- `least_loss` is the bound where no penalty acts.
- `dual_search` finds a dual point where Ax = b leaves no slopes.
- `screening` turns a gap into atoms that no solution uses.

Any other problem gets the violation of its first-order conditions:

- `stationarity` measures it, and `lengths` frees it of the units of each unknown.
- `projection` shortens the work for a projection onto an lp ball.

Either is divided by a scale, and `descent` helps to keep that scale honest.
"""
