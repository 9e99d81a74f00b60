"""``gaugebench reproduce NAME --data FILE``."""

from collections.abc import Sequence
from pathlib import Path

from gaugebench.datasets.files.source import Source
from gaugebench.datasets.replacements import read_image, read_split
from gaugebench.experiments import registry
from gaugebench.experiments.base import Experiment
from gaugebench.experiments.own_data import OnOwnData, TakesData


def on_own_data(
    experiments: list[Experiment],
    path: Path | None,
    target: str | None,
    ignore: Sequence[str],
    drop_incomplete: bool,
) -> list[Experiment]:
    """Return the experiments with the user's file, if there is one, in place of their data."""
    describes_a_table = target is not None or ignore or drop_incomplete
    if path is None:
        if describes_a_table:
            raise ValueError("--target, --ignore and --drop-incomplete need --data")
        return experiments
    able = [experiment for experiment in experiments if isinstance(experiment, TakesData)]
    if len(able) < len(experiments):
        names = [each.name for each in registry.select()[0] if isinstance(each, TakesData)]
        raise ValueError(f"--data needs the name of one of these experiments: {', '.join(names)}")
    source = Source(path, target, ignore=ignore, drop_incomplete=drop_incomplete)
    kinds = dict.fromkeys(experiment.data_kind for experiment in able)
    if "image" in kinds and describes_a_table:
        raise ValueError("--target, --ignore and --drop-incomplete do not apply to an image")
    data = {kind: read_image(path) if kind == "image" else read_split(source) for kind in kinds}
    return [OnOwnData(experiment, path.name, data[experiment.data_kind]) for experiment in able]
