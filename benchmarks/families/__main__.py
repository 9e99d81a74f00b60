"""Print the table as Markdown, a row at a time."""

from argparse import ArgumentParser
from collections.abc import Iterator

from . import cell
from .instance import FORMS, Instance
from .table import FAMILIES, draw

_HEADER = "family", "form", "solver", "seconds", "peer", "speed-up", "time, 10×", "memory, 10×"  # noqa: RUF001


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help=f"of {', '.join(FAMILIES)}; by default all")
    parser.add_argument("--form", choices=FORMS, action="append", help="by default all")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--no-growth", action="store_true", help="skip ten times the size")
    options = parser.parse_args()
    if unknown := set(options.families) - set(FAMILIES):
        parser.error(f"unknown families: {', '.join(sorted(unknown))}")

    print("|", " | ".join(_HEADER), "|")
    print("|---" * len(_HEADER) + "|")
    for family in options.families or FAMILIES:
        instance = draw(family)
        larger = None if options.no_growth else draw(family, 10)
        for form in instance.forms:
            if form not in (options.form or FORMS):
                continue
            row = [family, form]
            try:
                for entry in _entries(instance, larger, form, not options.no_peers):
                    row.append(entry)
            except cell.NotCertified as failure:
                row.append(f"**{failure}**")
            print("|", " | ".join(row + [""] * (len(_HEADER) - len(row))), "|", flush=True)


def _entries(instance: Instance, larger: Instance | None, form: str, race: bool) -> Iterator[str]:
    """Measure a row's entries in turn."""
    cell.solve(instance, form)  # which loads the kernels
    result, ours = cell.wall_time(instance, form)
    yield from (f"`{result.solver}`", f"{ours:.2g}")
    if race and form in instance.peers:
        theirs, is_within = cell.peer_time(instance, form, result)
        yield instance.peers[form].name
        yield f"{'' if is_within else '> '}{theirs / ours:,.1f}"
    else:
        yield from ("", "")
    if larger is not None:
        yield from (f"{ratio:.1f}" for ratio in cell.growth(instance, larger, form))


if __name__ == "__main__":
    main()
