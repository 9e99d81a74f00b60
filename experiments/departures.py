"""A protocol as it was run, where the command line departed from it."""

import re
from collections.abc import Sequence

from gaugebench.reports.text import counted
from gaugebench.runner.store.records import Records

Line = tuple[str, str]  # a setting's text and its origin

_OWN_TRIALS = re.compile(r"\b(trials: )(\d+(?:,\d{3})*)", re.IGNORECASE)
_NUMBER = r"\d+|one|two|three|four|five|six|seven|eight|nine|ten|twenty|fifty|hundred|single"
_COUNTS_TRIALS = re.compile(rf"\b(?:{_NUMBER}) (?:\w+ )?trials?\b", re.IGNORECASE)


def as_run(
    protocol: Sequence[Line], records: Records, max_time: float | None, trials: int | None
) -> list[Line]:
    """Return the protocol with a line for each of ``--solver``, ``--max-time`` and ``--trials``."""
    departures = []
    if added := dict.fromkeys(record.solver for record in records if record.added):
        departures.append(f"Added, and left out of the claims: {', '.join(added)}.")
    if max_time is not None:
        departures.append(f"Each solve is limited to {max_time:g} s.")
    if trials is not None:
        protocol = [(_with_trials(text, trials), origin) for text, origin in protocol]
        departures.append(f"Every case has {counted(trials, 'trial')}, set with --trials.")
    return [*protocol, *((text, "command line") for text in departures)]


def _with_trials(text: str, trials: int) -> str:
    """Correct "Trials: 20". Any other count may be about the paper, so it only gains a remark."""
    if _COUNTS_TRIALS.search(text):
        text += f" (This run has {counted(trials, 'trial')} of each case, set with --trials.)"
    return _OWN_TRIALS.sub(rf"\g<1>{trials} (set with --trials, in place of \2)", text)
