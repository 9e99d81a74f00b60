"""Running tasks on this machine."""

from collections.abc import Callable, Generator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from queue import Empty, LifoQueue, SimpleQueue

from gaugebench.runner.held_modules import held_modules
from gaugebench.runner.options import Limits
from gaugebench.runner.store.outcome import Outcome
from gaugebench.runner.tasks import Task, Work
from gaugebench.runner.workers.supervisor import Supervisor

Save = Callable[[str, bytes], Outcome]
OnChanged = Callable[[str, list[str]], object]

_LONGEST_WAIT = 0.1  # seconds: on Windows, Ctrl-C takes effect only once a wait has ended


def run_locally(
    work: Work, limits: Limits, save: Save, jobs: int, on_changed: OnChanged | None = None
) -> Generator[Outcome]:
    """Yield outcomes as they finish. Each is saved first, however slow the consumer is."""
    jobs = max(1, min(jobs, len(work.tasks)))
    supervisors = [Supervisor(limits, work.core, jobs) for _ in range(jobs)]
    idle: LifoQueue[Supervisor] = LifoQueue()
    for supervisor in supervisors:
        idle.put(supervisor)

    def run(task: Task) -> Outcome:
        supervisor = idle.get()
        try:
            return save(task.key, supervisor.run(task, work.pickles))
        finally:
            idle.put(supervisor)

    threads = ThreadPoolExecutor(jobs)
    try:
        if on_changed:
            held = held_modules(work.pickles.values(), work.core)
            for module, names in supervisors[-1].check_modules(held, work.pickles).items():
                on_changed(module, names)
        finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
        for task in work.tasks:
            threads.submit(run, task).add_done_callback(finished.put)
        for _ in work.tasks:
            yield _next(finished).result()
    finally:
        for supervisor in supervisors:
            supervisor.stop()
        threads.shutdown(cancel_futures=True)


def _next(finished: SimpleQueue[Future[Outcome]]) -> Future[Outcome]:
    while True:
        with suppress(Empty):
            return finished.get(timeout=_LONGEST_WAIT)
