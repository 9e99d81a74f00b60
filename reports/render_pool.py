"""Rendering figures on several cores.

Experiments draw their figures in this process, so no plugin's code ever leaves it. Workers only
turn finished figures into files, which is most of the work. This process renders too, and takes
over whatever a worker does not deliver: the report is the same with any number of them, or none.
Pickles travel only between the processes of one command; none is ever stored.
"""

import os
import pickle
import subprocess
import sys
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from threading import Event, Thread
from types import FunctionType
from typing import Any, Self

import cloudpickle
import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager

from gaugebench.reports.rendering import Rendered, render

_PANELS_A_WORKER = 12  # in the time that one takes to start, this process renders about as many
_PATIENCE = 60.0  # the seconds to wait for a worker's last figure
_TICK = 0.01  # the seconds between an idle worker's looks at the queue
_SAME_IN_A_WORKER = {
    *("gaugebench", "numpy", "pandas", "cloudpickle"),
    *("matplotlib", "mpl_toolkits", "cycler"),
}


@dataclass(eq=False)
class Job:
    """A figure to be rendered. ``rendered`` is set once that has succeeded."""

    name: str
    figure: Figure
    rendered: Rendered | None = None

    def result(self) -> Rendered:
        """Return the files, rendered here if need be, so that any error has its traceback."""
        if self.rendered is None:
            self.rendered = render(self.name, self.figure)
        return self.rendered


class RenderPool:
    """Renders on up to ``cores`` cores, this process's included. Use it within `house_style`."""

    def __init__(self, cores: int) -> None:
        self._most_workers = cores - 1
        self._waiting: deque[Job] = deque()
        self._figures: set[int] = set()
        self._panels = 0
        self._workers: list[_Worker] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for worker in self._workers:
            worker.stop()

    def submit(self, name: str, figure: Figure) -> Job:
        """Queue a figure, which nobody may touch until `finish` has returned."""
        job = Job(name, figure)
        if id(figure) in self._figures:  # under a second name, and two must not touch it at once
            return job
        self._figures.add(id(figure))
        self._panels += len(figure.axes)
        self._waiting.append(job)
        while len(self._workers) < min(self._most_workers, self._panels // _PANELS_A_WORKER):
            try:
                self._workers.append(_Worker(self._waiting))
            except OSError:
                self._most_workers = len(self._workers)
        return job

    def finish(self) -> None:
        """Help with the queue, and end the workers. A job that failed is left for `Job.result`."""
        # The largest go first, lest the others wait for one of them at the end.
        queued = list(iter(lambda: _next(self._waiting), None))
        self._waiting.extend(sorted(queued, key=lambda job: -len(job.figure.axes)))
        while self._workers and (job := _next(self._waiting)):
            with suppress(Exception, SystemExit):
                job.result()
        for worker in self._workers:
            worker.stop(_PATIENCE)


def _next(waiting: deque[Job]) -> Job | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None


class _Worker:
    """A process, and the thread that feeds it from the queue once it is ready."""

    def __init__(self, waiting: deque[Job]) -> None:
        self._waiting = waiting
        self._settings = {name: mpl.rcParams[name] for name in mpl.rcParams if name != "backend"}
        self._ready, self._stopping = Event(), Event()
        self._process = _spawn()
        self._thread = Thread(target=self._feed, daemon=True)
        self._thread.start()

    def stop(self, patience: float = 0) -> None:
        """End the process, after waiting that many seconds at most for the figure in hand."""
        self._stopping.set()
        if self._ready.is_set():
            self._thread.join(patience)
        self._process.kill()
        self._process.wait()
        self._thread.join()

    def _feed(self) -> None:
        requests: Any = self._process.stdin
        answers: Any = self._process.stdout
        with suppress(Exception), requests, answers:  # however the process dies, its job is undone
            pickle.load(answers)
            self._ready.set()
            while not self._stopping.is_set():
                job = _next(self._waiting)
                if job is None:
                    self._stopping.wait(_TICK)
                elif request := self._request(job):
                    pickle.dump(request, requests)
                    requests.flush()
                    job.rendered = pickle.load(answers)

    def _request(self, job: Job) -> bytes | None:
        """Return None for a figure that cannot travel."""
        request = BytesIO()
        try:
            _Pickler(request).dump((job.name, job.figure, self._settings, len(fontManager.ttflist)))
        except Exception:
            return None
        return request.getvalue()


class _Pickler(cloudpickle.Pickler):
    """Refuses other people's code, which a fresh import might not give as this process has it."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type | FunctionType):
            package = str(thing.__module__).partition(".")[0]
            is_standard = package in sys.stdlib_module_names and package != "__main__"
            if not (is_standard or package in _SAME_IN_A_WORKER):
                raise pickle.PicklingError(f"{thing!r} is a plugin's")
        return super().reducer_override(thing)


def _spawn() -> subprocess.Popen[bytes]:
    """Start a plain subprocess, which unlike `multiprocessing` runs no main script again."""
    environment = {
        **os.environ,
        "MPLBACKEND": "agg",
        "OPENBLAS_NUM_THREADS": "1",
        "PYTHONPATH": os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path),
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", "gaugebench.reports.render_worker"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
    )
