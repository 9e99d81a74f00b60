"""Running tasks on Dask. Each of its worker threads supervises a process, as a local job does."""

import pickle
import threading
from collections.abc import Generator
from concurrent.futures import CancelledError
from contextlib import suppress
from typing import Any
from uuid import uuid4

from gaugebench.runner.errors import RunnerError, log
from gaugebench.runner.options import Limits
from gaugebench.runner.pickling import Pickled
from gaugebench.runner.store.outcome import Outcome
from gaugebench.runner.tasks import Work
from gaugebench.runner.workers.local import Save
from gaugebench.runner.workers.supervisor import Supervisor
from gaugebench.solvers.plugin_errors import describe

_CONNECT_SECONDS = 10

# On a node: for each of its threads, the command it last served and the supervisor it used.
_supervisors: dict[int, tuple[str, Supervisor]] = {}


def run_on_cluster(work: Work, limits: Limits, save: Save, address: str) -> Generator[Outcome]:
    """Yield outcomes as they finish. They come back over the network and are saved here."""
    command = uuid4().hex
    with _connect(address) as client:
        from distributed import as_completed

        if not client.nthreads():
            log.warning("The scheduler at %s has no workers yet; waiting for some.", address)
        keys = _submit(client, command, work, limits)
        try:
            for future in as_completed(keys, loop=client.loop):
                key = keys.pop(future)
                yield save(key, _collect(future, key, address))
                future.release()
        finally:
            if client.status == "running":
                with suppress(OSError):  # cancelling alone would leave runs going
                    client.cancel(list(keys))
                    client.run(_stop_on_node, command, on_error="ignore")


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise RunnerError("a scheduler needs Dask: pip install 'gaugebench[cluster]'") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RunnerError(f"cannot reach a Dask scheduler at {address}: {error}") from error


def _submit(client: Any, command: str, work: Work, limits: Limits) -> dict[Any, str]:
    """Submit the tasks, and return the key of each future's run.

    Each pickle is a Dask task of its own: unlike scattered data, it outlives the node that held it.
    Arguments go as bytes, since Dask would search them for task names.
    """
    pickles = {
        name: client.submit(pickle.loads, pickle.dumps(work.pickles[name]), pure=False)
        for name in {name for task in work.tasks for name in (task.study, task.solver)}
    }
    futures = client.map(
        _run_on_node,
        [pickle.dumps((command, task, limits, work.core)) for task in work.tasks],
        [pickles[task.study] for task in work.tasks],
        [pickles[task.solver] for task in work.tasks],
        key=[f"gaugebench-{command}-{task.key}" for task in work.tasks],
        pure=False,
    )
    return {future: task.key for future, task in zip(futures, work.tasks, strict=True)}


def _collect(future: Any, key: str, address: str) -> bytes:
    try:
        return future.result()
    except CancelledError as error:
        raise RunnerError(
            f"lost the scheduler at {address}. Finished runs are kept: repeat the command"
        ) from error
    except Exception as error:
        return Outcome.unfinished(key, f"on the cluster: {describe(error)}").encode()


def _run_on_node(request: bytes, study: Pickled, solver: Pickled) -> bytes:
    from distributed import get_worker

    command, task, limits, core = pickle.loads(request)
    thread = threading.get_ident()
    served, supervisor = _supervisors.get(thread, (None, None))
    if supervisor is None or served != command:
        if supervisor is not None:
            supervisor.stop()
        supervisor = Supervisor(limits, core, jobs=get_worker().state.nthreads)
        _supervisors[thread] = command, supervisor
    return supervisor.run(task, {task.study: study, task.solver: solver})


def _stop_on_node(command: str) -> None:
    for served, supervisor in list(_supervisors.values()):
        if served == command:
            supervisor.stop()
