"""What can be learnt about an atomic set from its oracle alone."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.cones import nearest_in_cone, nonnegative_fit, unit_rays
from gaugebench.numerics.points import dense
from gaugebench.numerics.subspaces import along
from gaugebench.problems.atoms.combinations import AtomicSet, Combination

ROUNDING = 1e-11
"""A point this near the atoms' cone, relative to its length, counts as in it."""

ACCURACY = 1e-10
"""The relative distance between its bounds at which the search for a gauge stops."""

_SAME_ATOM = 1e-6  # the relative distance within which two atoms count as one
_MOST_ROUNDS = 5_000
_MOST_WORK = 2e10  # multiplications, over all of a search's least-squares problems


def expose_perturbed(atoms: AtomicSet, z: Array, tol: float) -> list[Array]:
    """Return the distinct atoms that z and seeded perturbations of it, of about ``tol``, expose."""
    rng = np.random.default_rng(0)
    found = [dense(atoms.expose(z))]
    largest = np.abs(z).max() * np.clip(tol, 1e-13, 1)  # less would be lost to rounding
    n_trials = min(20 * z.size, 200)
    for size in [0.1 * largest, largest] * n_trials:
        real, imaginary = rng.standard_normal((2, *z.shape))
        noise = real + 1j * imaginary if np.iscomplexobj(z) else real
        atom = dense(atoms.expose(z + size * noise))
        if all(np.linalg.norm(atom - old) > _SAME_ATOM * np.linalg.norm(atom) for old in found):
            found.append(atom)
    return found


def decompose(atoms: AtomicSet, x: Array) -> Combination | None:
    """Return the best decomposition of x that column generation finds, or None.

    Each trial asks whether x lies in the atoms' hull scaled by a level. If so, the level bounds
    the gauge from above; if not, a separating z gives the lower bound <x, z> / sigma(z).
    """
    x = np.asarray(x, np.result_type(x, float))
    directions = atoms.free_directions(x.shape)
    hull = _Hull(atoms, x - along(directions, x), directions)
    if hull.rays and hull.lower == 0:  # the rays make up x, to rounding
        return Combination([], [], x)
    found, upper = None, np.inf
    while hull.lower * (1 + ACCURACY) < upper and hull.can_go_on:
        # Double the level until x fits; then cut the bracket, near its lower end.
        level = 2 * hull.lower if found is None else 0.9 * hull.lower + 0.1 * upper
        candidate = hull.fit(level)
        if candidate is not None:
            found, upper = candidate, candidate.coefficients.sum()
    if found is None:
        return None
    free = nearest_in_cone(directions, atoms.free_rays(x.shape), x - found.dense())
    return Combination(found.coefficients, found.atoms, free)


class _Hull:
    """The atoms collected so far, as real columns, and the lower bound that they have proved."""

    def __init__(self, atoms: AtomicSet, x: Array, directions: Array | None) -> None:
        self.atoms = atoms
        self.x = x
        self.directions = directions
        self.length = float(np.linalg.norm(x))
        self.target = self._flat(x) / self.length
        self.members: list[Array] = []
        self.columns = np.empty((self.target.size, 0))
        self.rays = self._ray_columns()
        self.lower = 0.0
        self.rounds = 0
        self.work = 0.0
        self.stuck = False
        # The first direction is the part of x that the rays miss, which gains nothing along them.
        missed = self._flat(x - nearest_in_cone(directions, atoms.free_rays(x.shape), x))
        self._add_atom(missed, cosine=float(np.linalg.norm(missed)) / self.length)

    @property
    def can_go_on(self) -> bool:
        affordable = self.rounds < _MOST_ROUNDS and self.work < _MOST_WORK
        return affordable and not self.stuck and self.lower < np.inf

    def fit(self, level: float) -> Combination | None:
        """Write x with coefficients that sum to at most ``level``, or prove it impossible."""
        target = np.append(self.target, 1.0)
        previous_distance = np.inf
        while self.lower < level and self.can_go_on:
            # The columns are the atoms, the origin and the rays. The last row makes the shares of
            # all but the rays sum to one.
            n_atoms = len(self.members)
            origin = np.zeros(self.target.size)
            points = np.column_stack([self.columns * (level / self.length), origin, *self.rays])
            system = np.vstack([points, np.arange(points.shape[1]) <= n_atoms])
            self.rounds += 1
            self.work += system.size * system.shape[1]
            shares = nonnegative_fit(system, target)
            residual = _orthogonal(target - system @ shares, system[:, shares > 0])
            used = np.flatnonzero(shares[:n_atoms])
            self.members = [self.members[k] for k in used]
            self.columns = self.columns[:, used]
            distance = float(np.linalg.norm(residual))
            self.stuck = distance >= previous_distance
            # While the distance still falls, go on to machine precision.
            if distance <= (ROUNDING if self.stuck else 1e-14):
                return Combination(level * shares[used], self.members, np.zeros_like(self.x))
            previous_distance = distance
            self._add_atom(residual[:-1])
        return None

    def _ray_columns(self) -> list[Array]:
        """Return the free rays, less their parts along the free directions."""
        rays = self.atoms.free_rays(self.x.shape)
        if rays is not None:
            rays = unit_rays([ray - along(self.directions, ray) for ray in rays], 1.0)
        return [] if rays is None else [ray.ravel() for ray in rays]

    def _add_atom(self, flat: Array, cosine: float | None = None) -> None:
        """Add the atom that a direction z exposes, and the lower bound <x, z> / sigma(z).

        ``cosine`` is that of the angle between x and z, if it is known better than z tells it.
        """
        z = flat.view(self.x.dtype).reshape(self.x.shape) / np.linalg.norm(flat)
        z = z - along(self.directions, z)
        atom = np.array(dense(self.atoms.expose(z)), self.x.dtype)
        column = self._flat(atom - along(self.directions, atom))
        normal = self._flat(z)
        support = column @ normal
        if cosine is None:
            cosine = float(self.target @ normal)
        if cosine > ROUNDING:
            bound = self.length * cosine / support if support > 0 else np.inf
            self.lower = max(self.lower, bound)
        self.members.append(atom)
        self.columns = np.column_stack([self.columns, column])

    @staticmethod
    def _flat(x: Array) -> Array:
        """Return x as a real vector, in which a complex entry takes two places."""
        return np.ascontiguousarray(x).ravel().view(float)


def _orthogonal(residual: Array, columns: Array) -> Array:
    """Remove what rounding left of the columns in a residual, which would mislead the oracle."""
    basis = np.linalg.qr(columns)[0]
    return residual - basis @ (basis.T @ residual)
