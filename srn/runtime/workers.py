"""Spreading independent tasks over threads, processes or a Dask cluster."""

from __future__ import annotations

import importlib.util
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from srn.errors import LimitError, UsageError

Outcome = TypeVar("Outcome")

MAX_JOBS = 1024
_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 60


class Workers:
    """`count` of them. With no executor, tasks run in the calling thread. `shared` says that memory is shared."""

    def __init__(self, executor: Any, count: int, shared: bool) -> None:
        self._executor, self.count, self.shared = executor, count, shared

    def map(self, task: Callable[..., Outcome], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Outcome]:
        """The outcomes in the order of the arguments, each as soon as it and those before it are done."""
        if self._executor is None:
            yield from (task(*each) for each in arguments)
            return
        pending: deque[Future[Outcome]] = deque()
        try:
            for each in arguments:
                pending.append(self._executor.submit(task, *each))
                if len(pending) > 4 * self.count:
                    yield _outcome(pending.popleft())
            while pending:
                yield _outcome(pending.popleft())
        finally:
            for future in pending:
                future.cancel()


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except Exception as problem:
        lost = isinstance(problem, BrokenExecutor) or "Cancelled" in type(problem).__name__
        if lost or type(problem).__module__.startswith("distributed"):
            raise LimitError(f"the workers were lost, perhaps for lack of memory ({type(problem).__name__})") from None
        raise


@contextmanager
def workers(jobs: int, scheduler: str | None, threads_suffice: bool) -> Iterator[Workers]:
    """Workers for a block of code. Threads suffice for tasks that spend their time in kernels."""
    if not (isinstance(jobs, int) and 1 <= jobs <= MAX_JOBS):
        raise UsageError(f"jobs must be a whole number from 1 to {MAX_JOBS}, not {jobs!r}")
    with ExitStack() as stack:
        if scheduler is not None:
            client = stack.enter_context(_connect(scheduler))
            yield Workers(client.get_executor(pure=False), max(1, sum(client.nthreads().values())), shared=False)
        elif jobs == 1:
            yield Workers(None, 1, shared=True)
        elif threads_suffice:
            yield Workers(stack.enter_context(ThreadPoolExecutor(jobs)), jobs, shared=True)
        else:
            # Unlike the standard pool, loky sends lambdas and does not run the user's script again in each process.
            from loky import ProcessPoolExecutor

            pool = ProcessPoolExecutor(
                jobs, initializer=_leave_interrupts_to_parent, env={"SRN_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
            )
            stack.callback(pool.shutdown, kill_workers=True)
            yield Workers(pool, jobs, shared=False)


def _leave_interrupts_to_parent() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connect(address: str) -> Any:
    if importlib.util.find_spec("distributed") is None:
        raise UsageError("a scheduler needs Dask: install srn with its 'cluster' extra")
    from distributed import Client

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as problem:
        raise UsageError(f"cannot reach a Dask scheduler at '{address}': {problem}") from None
    try:
        client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
    except TimeoutError:
        client.close()
        raise UsageError(f"the Dask scheduler at '{address}' has no workers") from None
    return client
