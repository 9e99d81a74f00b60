import itertools
import sys

import numba
import pytest
from numba.core import event

from gaugebench.numerics import compile_notice


@pytest.mark.parametrize(
    ("seconds", "is_terminal", "module", "lines"),
    [(3, True, __name__, 1), (3, False, __name__, 0), (0.1, True, __name__, 0), (3, True, "", 0)],
)
def test_only_a_terminal_hears_of_our_slow_compilations_and_only_once(
    seconds, is_terminal, module, lines, monkeypatch, capsys
):
    monkeypatch.setattr(compile_notice, "perf_counter", itertools.count(0, seconds).__next__)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    listener = compile_notice.CompileNotice({module})
    with event.install_listener("numba:compile", listener):
        for _ in range(2):
            numba.njit(lambda x: x)(1.0)
    assert capsys.readouterr().err.count("is compiling") == lines
