"""A paper's claims, as code that reads the records."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, get_args

from gaugebench.numerics import checks
from gaugebench.runner.store.records import Records

Kind = Literal["theorem", "result", "timing", "ours"]


@dataclass(frozen=True)
class Finding:
    """What a claim's rule found.

    Attributes
    ----------
    measured : str
        Our figure, to stand beside the published one.
    holds : bool or None
        None if these runs are not the ones that the claim is about, as at too small a scale.
    inconclusive : bool
        The runs are the right ones, but they do not separate the two answers, or the paper leaves
        out something that decides it. ``holds`` is then ignored.
    """

    measured: str
    holds: bool | None
    inconclusive: bool = False


@dataclass(frozen=True)
class Claim:
    """A statement with the rule that tests it.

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
        Shown if the claim differs or is inconclusive.
    optional : tuple of str
        Solvers, such as peers, that the rule can do without. ``check`` does not see their skipped
        runs, and the verdict names them.
    kind : "theorem", "result", "timing" or "ours"
        A timing is a race between implementations. No paper makes a claim that is ours, so it is
        counted apart.
    where : str
        The place in the paper, such as ``"Section 4.1, Table 2"``.
    figures : tuple of str
        The names of the experiment's figures that show it. The page links to them and to the table.
    """

    text: str
    published: str
    rule: str
    check: Callable[[Records], Finding]
    explanation: str = ""
    optional: tuple[str, ...] = ()
    kind: Kind = "result"
    where: str = ""
    figures: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if isinstance(self.figures, str):
            raise TypeError(f"figures must be a tuple of names, such as ({self.figures!r},)")
        checks.one_of("kind", self.kind, get_args(Kind))
