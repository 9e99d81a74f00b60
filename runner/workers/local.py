"""Running tasks on this machine."""

from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor, as_completed
from queue import LifoQueue

from gaugebench.runner.held_modules import held_modules
from gaugebench.runner.options import Limits
from gaugebench.runner.store.outcome import Outcome
from gaugebench.runner.tasks import Task, Work
from gaugebench.runner.workers.supervisor import Supervisor

Save = Callable[[str, bytes], Outcome]
OnChanged = Callable[[str, list[str]], object]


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
        for future in as_completed([threads.submit(run, task) for task in work.tasks]):
            yield future.result()
    finally:
        for supervisor in supervisors:
            supervisor.stop()
        threads.shutdown(cancel_futures=True)
