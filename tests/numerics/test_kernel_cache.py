"""A new process runs a cached kernel without the compiler, and can still compile."""

import subprocess
import sys

import numba

from gaugebench.numerics import kernel_cache

KERNELS = """
import sys
import numpy as np
from gaugebench.numerics.jit import kernel

@kernel
def squares(x):
    out = np.empty(x.size)
    for i in range(x.size):
        out[i] = x[i] ** 2
    return out

@kernel
def energy(x):
    return squares(x).sum()

print(squares(np.arange(3.0))[2], len(squares.stats.cache_hits), "numba.np.linalg" in sys.modules)
if sys.argv[1:]:
    print(energy(np.arange(3.0)))
"""


def test_a_cached_kernel_loads_alone_and_serves_a_later_compilation(tmp_path):
    script = tmp_path / "kernels.py"
    script.write_text(KERNELS)

    def run(*arguments):
        command = [sys.executable, script, *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()

    needs_compiler = numba.version_info.short > kernel_cache._LATEST_CHECKED
    assert run() == ["4.0", "0", "True"]
    assert run("and compile") == ["4.0", "1", str(needs_compiler), "5.0"]
