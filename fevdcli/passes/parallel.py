"""Threads that never change a result: work is cut the same way and merged in the same order."""

import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import count, pairwise, takewhile
from typing import Any, TypeVar

from ..errors import InputError

Item = TypeVar("Item")
Returned = TypeVar("Returned")
_END = object()


def core_count() -> int:
    """The cores this process may use, or FEVD_THREADS."""
    chosen = os.environ.get("FEVD_THREADS")
    if chosen:
        if not chosen.isdecimal() or int(chosen) < 1:
            raise InputError(f"FEVD_THREADS is {chosen!r}. Set it to a whole number from 1.")
        return int(chosen)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@contextmanager
def steady_arithmetic() -> Iterator[None]:
    """One BLAS thread, since its sums depend on how they are split; and no float warnings,
    since undefined values are reported as such."""
    import numpy as np
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, user_api="blas"), np.errstate(all="ignore"):
        yield


@contextmanager
def starting_processes() -> Iterator[None]:
    """Hold Ctrl-C back. Processes started meanwhile never see it, so only this one answers."""
    if sys.platform == "win32":
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would lift the block
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _pool(threads: int) -> ThreadPoolExecutor:
    import numpy as np

    return ThreadPoolExecutor(threads, initializer=np.seterr, initargs=("ignore",))


def ordered_map(
    work: Callable[[Item], Returned], items: Iterable[Item]
) -> Generator[Returned, None, None]:
    """`map` on threads, with only a few items in flight.

    Items start in their order, and none that was handed out is ever cancelled. So an item may
    wait for an earlier one, as in `pipeline`, even when the caller stops early.
    """
    # One thread merges in order, and more than this many cannot be kept fed by it.
    threads = min(core_count(), 8)
    if threads == 1 or (isinstance(items, list) and len(items) < 2):
        yield from map(work, items)
        return
    pending: deque[Future[Returned]] = deque()
    with _pool(threads) as pool:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


@dataclass(frozen=True, eq=False)
class InTurn:
    """A stage of `pipeline` that takes the items one at a time, in their order."""

    work: Callable[[Any], Any]


def pipeline(items: Iterator[Any], *stages: Callable[[Any], Any] | InTurn) -> Iterator[Any]:
    """Each item through all the stages, in order. The thread that reads an item also does the
    rest, so the item stays in one core's cache, and no more are in memory than there are threads.
    """
    steps = (InTurn(lambda _: next(items, _END)), *stages)

    def carry(turns: tuple[list[threading.Event], list[threading.Event]]) -> Any:
        item, waiting = None, deque(zip(steps, *turns, strict=True))
        try:
            while waiting and item is not _END:
                step, earlier_done, done = waiting[0]
                if isinstance(step, InTurn):
                    earlier_done.wait()
                item = step.work(item) if isinstance(step, InTurn) else step(item)
                done.set()
                waiting.popleft()
        finally:  # an item that ends early must still pass its turns on
            for _, earlier_done, done in waiting:
                earlier_done.wait()
                done.set()
        return item

    with closing(ordered_map(carry, pairwise(_turns(len(steps))))) as results:
        yield from takewhile(lambda item: item is not _END, results)


def _turns(n_stages: int) -> Iterator[list[threading.Event]]:
    """For each item, which stages it has left. The first list stands for no item, and is done."""
    for index in count():
        done = [threading.Event() for _ in range(n_stages)]
        if index == 0:
            for event in done:
                event.set()
        yield done


def at_once(*tasks: Callable[[], Any]) -> list[Any]:
    """What each of some independent tasks returns. The first runs here, where Ctrl-C reaches it."""
    if core_count() == 1 or len(tasks) < 2:
        return [task() for task in tasks]
    pool = _pool(len(tasks) - 1)
    try:
        others = [pool.submit(task) for task in tasks[1:]]
        return [tasks[0](), *(future.result() for future in others)]
    finally:
        pool.shutdown(wait=False)
