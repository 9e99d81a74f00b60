"""The generalised Moreau decomposition (El Halabi et al., 2017, Proposition 1)."""

from gaugebench.numerics import checks
from gaugebench.numerics.checks import Array
from gaugebench.problems.prox.geometry import GeneralProx, Proximal


def conjugate_prox(prox: GeneralProx) -> GeneralProx:
    """Turn the prox of a convex g in some norm into the prox of g* in the dual norm.

    If x = prox_g(u, z, L) has the momentum p, then p - z = prox*_g*(-z, -u, 1 / L), and its
    momentum is x - u. In the Euclidean norm, at z = 0 and L = 1, this is Moreau's u = x + p.

    Parameters
    ----------
    prox : callable
        The prox of g, from (u, z, L) to a `Proximal`.

    Returns
    -------
    callable
        From (v, w, M) to the `Proximal` that minimises <w, y> + M / 2 ||y - v||_*^2 + g*(y).
        It calls ``prox`` once. Where g* is an indicator, y is as feasible as p is accurate.
    """

    def dual_prox(v: Array, w: Array, dual_lipschitz: float) -> Proximal:
        u = -w
        z = -v
        lipschitz = 1 / checks.positive("the Lipschitz constant", dual_lipschitz)
        x, p, squared_distance = prox(u, z, lipschitz)
        dual_squared_distance = lipschitz**2 * squared_distance  # as ||p||_* = L ||x - u||
        return Proximal(p - z, x - u, dual_squared_distance)  # equation (6)

    return dual_prox
