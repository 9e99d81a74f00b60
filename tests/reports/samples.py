"""Invented records and a small experiment that shows them."""

import os
import shutil

import numpy as np
import pytest

import gaugebench as gb
from gaugebench.reports.tables import comparison_table
from gaugebench.runner.store.records import Record

AWKWARD = [
    "<b>a_b&c%",
    "=1+1",
    "$x$",
    "_x",
    "[red]",
    "[/red] :smile:",
    r"$\nosuch{$",
    "*a* | `b` #~^",
    '<script>document.title="x"</script>',
]


def run(solver="a", case="c", trial=0, status="converged", time=1.0, **fields):
    trace = {
        "n_iter": np.arange(4),
        "time": np.linspace(0, time, 4),
        "relative_gap": np.array([1, 1e-2, 1e-5, 1e-9]),
    }
    defaults = {"objective": 2.0, "relative_gap": 1e-9, "n_iter": 3, "machine": "m", "trace": trace}
    return Record("toy", case, solver, trial, gb.Status(status), time=time, **defaults | fields)


def fastest_is_a(records):
    winner = records.frame.groupby("solver")["time"].mean().idxmin()
    return gb.Finding(f"{winner} is fastest", winner == "a")


class Toy(gb.Experiment):
    """A toy.

    It has no cases, as its records are invented.
    """

    name = "toy"
    source = "Toy paper, Table 1"

    def cases(self, scale):
        return []

    def run(self, case, rng, solve):
        return {}

    def protocol(self, scale):
        return [gb.Setting(f"{scale} sizes"), gb.Setting("two trials", "ours")]

    def table(self, records):
        return comparison_table(records)

    def claims(self):
        return [gb.Claim("a is fastest", "by far", "least mean time", fastest_is_a, "it is slow")]


def program(*names):
    """Return a program's path. Without it the test is skipped, except in CI."""
    for name in names:
        if path := shutil.which(name):
            return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
