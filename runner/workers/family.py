"""A worker with the processes that its solvers start, which share its memory limit and its end."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from time import monotonic

import psutil

_CENSUS_INTERVAL = 0.5  # seconds; a census reads about every process on the machine


class Family:
    """A process, its descendants, and the orphans in the process groups that those lead."""

    def __init__(self, pid: int) -> None:
        self._head = psutil.Process(pid)
        self._others: list[psutil.Process] = []
        self._counted_at = monotonic()

    def resident_bytes(self) -> int:
        """Add up the members' resident memory. Pages that they share count for each."""
        if monotonic() - self._counted_at > _CENSUS_INTERVAL:
            self._take_census()
        total = 0
        for process in self._head, *self._others:
            with suppress(psutil.Error):
                total += process.memory_info().rss
        return total

    def kill(self) -> None:
        """End every member, with those last seen if the head has died and left them behind."""
        self._take_census()
        for process in self._head, *self._others:
            with suppress(psutil.Error):  # psutil notices if the id has gone to another process
                process.kill()

    def _take_census(self) -> None:
        descendants = []
        with suppress(psutil.Error):
            if self._may_have_children():
                descendants = self._head.children(recursive=True)
        known = [process for process in self._others if process.is_running()]
        self._others = list({*known, *descendants, *_in_groups_of(descendants)})
        self._counted_at = monotonic()

    def _may_have_children(self) -> bool:
        """Linux can tell that there are none, at little cost."""
        with suppress(OSError):
            if lists := list(Path(f"/proc/{self._head.pid}/task").glob("*/children")):
                return any(children.read_text().strip() for children in lists)
        return True


def _in_groups_of(leaders: list[psutil.Process]) -> list[psutil.Process]:
    members = []
    if leaders and sys.platform != "win32":
        groups = {leader.pid for leader in leaders}
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if os.getpgid(pid) in groups:
                    members.append(psutil.Process(pid))
    return members
