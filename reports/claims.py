"""A paper's claims, as code that reads the records."""

from collections.abc import Callable
from dataclasses import dataclass

from gaugebench.runner.store.records import Records


@dataclass(frozen=True)
class Finding:
    """What was measured, and whether the claim holds; None if these runs cannot tell."""

    measured: str
    holds: bool | None


@dataclass(frozen=True)
class Claim:
    """A published statement with the rule that tests it.

    Attributes
    ----------
    text : str
        The statement, in a few words.
    published : str
        The paper's own figure or wording for it.
    rule : str
        When it counts as reproduced, in words.
    check : callable
        The rule as code. It receives the runs of the experiment's own solvers, and is called
        only if none of them failed or was skipped.
    explanation : str
        Shown if the claim is not reproduced.
    optional : tuple of str
        Solvers, such as peers, that the rule can do without. ``check`` does not see their skipped
        runs, and the verdict names them.
    """

    text: str
    published: str
    rule: str
    check: Callable[[Records], Finding]
    explanation: str = ""
    optional: tuple[str, ...] = ()
