"""The scalar prox of m |x|^p for 0 < p < 1: the minimiser of (x - a)^2 / 2 + m x^p, for a >= 0."""

from gaugebench.numerics.jit import formula, kernel


@formula
def lp_cutoff(multiplier: float, p: float) -> float:
    """Return the largest a whose prox is zero."""
    return (2 * multiplier * (1 - p)) ** (1 / (2 - p)) * (2 - p) / (2 * (1 - p))


@formula
def lp_multiplier(cutoff: float, p: float) -> float:
    """Invert `lp_cutoff`."""
    return (cutoff * 2 * (1 - p) / (2 - p)) ** (2 - p) / (2 * (1 - p))


@kernel
def larger_root(a: float, multiplier: float, p: float, guess: float) -> tuple[float, float]:
    """Solve x + m p x^(p-1) = a for its larger root by Newton's method; return x and x^p.

    The left side is convex, so the method converges from any point where it rises, a among them.
    """
    x = guess if guess > 0 else a
    power = 0.0
    for _ in range(100):
        power = x**p
        shrinkage = multiplier * p * power / x
        derivative = 1 - (1 - p) * shrinkage / x
        if derivative < 0.1 and x == guess < a:  # too flat a place to start from
            x = a
            continue
        step = (x + shrinkage - a) / derivative
        if derivative < 1e-8 or step >= x:  # a double root, to within rounding
            break
        power *= 1 - p * step / x  # x^p to first order, which is enough for the last step
        x -= step
        if abs(step) <= 1e-8 * derivative * x:  # the next step would be below rounding
            break
    return x, power


@kernel
def lp_prox(a: float, multiplier: float, p: float) -> float:
    """Return the prox: zero up to the cutoff, and the larger root beyond it."""
    return larger_root(a, multiplier, p, a)[0] if a > lp_cutoff(multiplier, p) else 0.0
