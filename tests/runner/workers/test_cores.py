"""Processors of several kinds, as each system describes them. The descriptions are made up here."""

import ctypes
import struct
import subprocess
from types import SimpleNamespace

import pytest

from gaugebench.runner.workers import cores

PAIRED = ["0-1", "0-1", "2-3", "2-3"]  # two cores of two threads each


@pytest.fixture(autouse=True)
def machine(monkeypatch, tmp_path):
    monkeypatch.setattr(cores, "_SYSFS", tmp_path)
    monkeypatch.setattr(cores.psutil, "cpu_count", lambda logical: 10)


def on(system, monkeypatch):
    monkeypatch.setattr(cores, "sys", SimpleNamespace(platform=system))


def each_cpu(entry, values):
    return {f"devices/system/cpu/cpu{cpu}/{entry}": value for cpu, value in enumerate(values)}


INTEL_HYBRID = {
    **each_cpu("topology/thread_siblings_list", [*PAIRED, *range(4, 12)]),
    "devices/cpu_atom/cpus": "4-9,11",
    "devices/cpu_lowpower/cpus": "10",
}


@pytest.mark.parametrize(
    ("files", "allowed", "expected"),
    [
        (INTEL_HYBRID, range(12), 2),
        (INTEL_HYBRID, [1, 4, 5], 1),
        (INTEL_HYBRID, [4, 5, 6], 3),  # only slow cores, which are equal among themselves
        (each_cpu("cpu_capacity", [414, 414, 414, 414, 997, 1024, 1024]), range(7), 3),
        (each_cpu("topology/thread_siblings_list", PAIRED), range(4), 2),  # a batch job's share
        ({}, range(6), 6),
        ({"fs/cgroup/cpu.max": "350000 100000"}, range(6), 3),
        ({"fs/cgroup/cpu.max": "50000 100000"}, range(6), 1),
        ({"fs/cgroup/cpu.max": "max 100000"}, range(20), 10),
    ],
)
def test_linux(files, allowed, expected, monkeypatch, tmp_path):
    on("linux", monkeypatch)
    monkeypatch.setattr(cores.os, "sched_getaffinity", lambda _: set(allowed), raising=False)
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    assert cores.usable_cores() == expected


@pytest.mark.parametrize(
    ("known", "expected"), [({"hw.perflevel0.physicalcpu": b"4\n"}, 4), ({}, 10)]
)
def test_macos(known, expected, monkeypatch):
    def sysctl(command, **_):
        if command[-1] not in known:
            raise subprocess.CalledProcessError(1, command)
        return known[command[-1]]

    on("darwin", monkeypatch)
    monkeypatch.setattr(subprocess, "check_output", sysctl)
    assert cores.usable_cores() == expected


@pytest.mark.parametrize(("classes", "expected"), [([0, 1, 1, 0, 0], 2), ([0] * 8, 8), ([], 10)])
def test_windows(classes, expected, monkeypatch):
    # Each entry: the relation, its own size, flags, the efficiency class, and a processor mask.
    entries = b"".join(struct.pack("<IIBB38x", 0, 48, 1, rank) for rank in classes)

    def describe(relation, buffer, length):
        length.contents.value = len(entries)
        if buffer is None or not entries:
            return 0
        ctypes.memmove(buffer, entries, len(entries))
        return 1

    on("win32", monkeypatch)
    windll = SimpleNamespace(kernel32=SimpleNamespace(GetLogicalProcessorInformationEx=describe))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    assert cores.usable_cores() == expected
