"""What can be learnt about an atomic set from its oracle alone."""

import numpy as np

from gaugebench.numerics.checks import Array
from gaugebench.numerics.points import dense
from gaugebench.numerics.subspaces import along
from gaugebench.problems.atoms.combinations import AtomicSet, Combination

ROUNDING = 1e-11
"""A point this near the atoms' cone, relative to its length, counts as in it."""

ACCURACY = 1e-10
"""The relative distance between its bounds at which the search for a gauge stops."""

_MOST_ROUNDS = 5_000
_MOST_WORK = 2e10  # multiplications, over all of a search's least-squares problems


def probe(atoms: AtomicSet, z: Array, tol: float) -> list[Array]:
    """Return the distinct atoms that z and seeded small perturbations of it expose."""
    rng, found = np.random.default_rng(0), [dense(atoms.expose(z))]
    reach = np.abs(z).max() * np.clip(tol, 1e-13, 1)
    for size in np.tile([0.1 * reach, reach], min(20 * z.size, 200)):
        noise = rng.standard_normal((2, *z.shape))
        tilt = noise[0] + 1j * noise[1] if np.iscomplexobj(z) else noise[0]
        atom = dense(atoms.expose(z + size * tilt))
        if all(np.linalg.norm(atom - other) > 1e-6 * np.linalg.norm(atom) for other in found):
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
    found, upper, slack = None, np.inf, 1.0
    while hull.lower * (1 + ACCURACY) < upper and hull.can_go_on:
        level = hull.lower * (1 + slack) if found is None else 0.9 * hull.lower + 0.1 * upper
        if (candidate := hull.fit(level)) is not None:
            found, upper = candidate, candidate.coefficients.sum()
    if found is None:
        return None
    return Combination(found.coefficients, found.atoms, along(directions, x - found.dense()))


class _Hull:
    """The atoms collected so far, as real columns, and the lower bound that they have proved."""

    def __init__(self, atoms: AtomicSet, x: Array, directions: Array | None) -> None:
        self.atoms, self.x, self.directions = atoms, x, directions
        self.length = float(np.linalg.norm(x))
        self.target = self._flat(x) / self.length
        self.members: list[Array] = []
        self.columns = np.empty((self.target.size, 0))
        self.lower, self.rounds, self.work, self.stuck = 0.0, 0, 0.0, False
        self._collect(self.target)

    @property
    def can_go_on(self) -> bool:
        affordable = self.rounds < _MOST_ROUNDS and self.work < _MOST_WORK
        return affordable and not self.stuck and self.lower < np.inf

    def fit(self, level: float) -> Combination | None:
        """Write x with coefficients that sum to at most ``level``, or prove it impossible."""
        from scipy.optimize import nnls

        target, distance = np.append(self.target, 1.0), np.inf
        while self.lower < level and self.can_go_on:
            # The last row makes the shares sum to one, and the last column is the origin.
            system = np.ones((target.size, len(self.members) + 1))
            system[:-1, :-1], system[:-1, -1] = self.columns * (level / self.length), 0
            self.rounds, self.work = self.rounds + 1, self.work + system.size * system.shape[1]
            shares = nnls(system, target, maxiter=30 * system.shape[1])[0]
            residual = _orthogonal(target - system @ shares, system[:, shares > 0])
            used = np.flatnonzero(shares[:-1])
            self.members, self.columns = [self.members[k] for k in used], self.columns[:, used]
            previous, distance = distance, float(np.linalg.norm(residual))
            self.stuck = distance >= previous
            if distance <= (ROUNDING if self.stuck else 1e-14):
                return Combination(level * shares[used], self.members)
            self._collect(residual[:-1])
        return None

    def _collect(self, flat: Array) -> None:
        z = flat.view(self.x.dtype).reshape(self.x.shape) / np.linalg.norm(flat)
        z = z - along(self.directions, z)
        atom = np.array(dense(self.atoms.expose(z)), self.x.dtype)
        column, normal = self._flat(atom - along(self.directions, atom)), self._flat(z)
        support, pull = column @ normal, self.target @ normal
        if pull > ROUNDING:
            self.lower = max(self.lower, self.length * pull / support if support > 0 else np.inf)
        self.members.append(atom)
        self.columns = np.column_stack([self.columns, column])

    @staticmethod
    def _flat(x: Array) -> Array:
        return np.ascontiguousarray(x).ravel().view(float)


def _orthogonal(residual: Array, columns: Array) -> Array:
    """Remove what rounding left of the columns in a residual, which would mislead the oracle."""
    basis = np.linalg.qr(columns)[0]
    return residual - basis @ (basis.T @ residual)
