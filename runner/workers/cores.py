"""How many runs a machine can time at once: one for each of its fast physical cores.

A run on an efficiency core, or on a core that it shares with another, would look slow.
"""

import ctypes
import os
import struct
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

_SYSFS = Path("/sys")
_NEARLY_AS_FAST = 0.8  # of the greatest capacity: cores of one design differ a little in clock rate
_RELATION_PROCESSOR_CORE = 0  # asks Windows for one entry for each physical core
_WINDOWS_ENTRY = struct.Struct("<4xIxB")  # an entry's size in bytes, and its efficiency class


def usable_cores() -> int:
    """Count the fast physical cores, less those that an affinity mask or a container withholds."""
    counts = [psutil.cpu_count(logical=False) or os.cpu_count() or 1]
    with suppress(OSError, ValueError, subprocess.SubprocessError):  # the system may not tell
        if sys.platform == "darwin":
            counts.append(_fast_cores_on_macos())
        elif sys.platform == "win32":
            counts.append(_fast_cores_on_windows())
        elif hasattr(os, "sched_getaffinity"):
            counts.append(_fast_cores_on_linux(os.sched_getaffinity(0)))
    with suppress(ValueError):  # there is no quota, or it is "max"
        quota, period = _read("fs/cgroup/cpu.max").split()
        counts.append(int(quota) // int(period))
    return max(1, min(counts))


def _fast_cores_on_linux(allowed: set[int]) -> int:
    """Intel's hybrid processors list their slow CPUs, and ARM's rate the capacity of each."""

    def about(cpu: int, entry: str) -> str:
        return _read(f"devices/system/cpu/cpu{cpu}/{entry}")

    slow = _cpu_list("devices/cpu_atom/cpus") | _cpu_list("devices/cpu_lowpower/cpus")
    candidates = (allowed - slow) or allowed
    capacities = {cpu: int(about(cpu, "cpu_capacity") or 0) for cpu in candidates}
    least = _NEARLY_AS_FAST * max(capacities.values())
    fast = [cpu for cpu in candidates if capacities[cpu] >= least]
    return len({about(cpu, "topology/thread_siblings_list") or cpu for cpu in fast})


def _cpu_list(path: str) -> set[int]:
    """Read a list such as ``0-3,8``."""
    cpus: set[int] = set()
    for span in _read(path).replace(",", " ").split():
        first, _, last = span.partition("-")
        cpus.update(range(int(first), int(last or first) + 1))
    return cpus


def _read(path: str) -> str:
    with suppress(OSError):
        return (_SYSFS / path).read_text().strip()
    return ""


def _fast_cores_on_macos() -> int:
    """Performance level 0 is the fastest."""
    command = "/usr/sbin/sysctl", "-n", "hw.perflevel0.physicalcpu"
    return int(subprocess.check_output(command, stderr=subprocess.DEVNULL, timeout=10))


def _fast_cores_on_windows() -> int:
    """The highest efficiency class is the fastest."""
    describe = ctypes.windll.kernel32.GetLogicalProcessorInformationEx  # type: ignore[attr-defined]
    length = ctypes.c_uint32(0)
    describe(_RELATION_PROCESSOR_CORE, None, ctypes.pointer(length))  # tells the length needed
    entries = ctypes.create_string_buffer(length.value)
    if not describe(_RELATION_PROCESSOR_CORE, entries, ctypes.pointer(length)):
        raise OSError("Windows does not describe its cores")
    classes = []
    offset = 0
    while offset < length.value:
        size, efficiency_class = _WINDOWS_ENTRY.unpack_from(entries, offset)
        classes.append(efficiency_class)
        offset += size
    return classes.count(max(classes))
