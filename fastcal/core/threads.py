"""Serial kernels on a private thread pool: safe under concurrent callers and after a fork."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

from fastcal.core.errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_lent = ContextVar("lent_threads", default=1)


def thread_count(threads: int | None) -> int:
    """`threads`, or by default the cores that this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if threads < 1:
        raise InputError(f"`threads=` must be 1 or more, not {threads}.")
    return threads


def spans(count: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` that cover `count` items."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def ordered_map(
    work: Callable[[Item], Outcome], items: Iterable[Item], threads: int | None, *, ahead: int = 2
) -> Generator[Outcome]:
    """Like `map`, on threads, and never more than so many items a thread `ahead` of the consumer."""
    workers = thread_count(threads)
    if workers == 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(workers, thread_name_prefix="fastcal")
    pending: deque[Future[Outcome]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) >= ahead * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def side_by_side(own: Callable[[], Item], other: Callable[[], Outcome], threads: int) -> tuple[Item, Outcome]:
    """Do `own` on this thread, and meanwhile the `other` on a second one, if there may be two."""
    if threads == 1:
        return own(), other()
    with ThreadPoolExecutor(1, thread_name_prefix="fastcal") as pool:
        pending = pool.submit(other)
        return own(), pending.result()


@contextmanager
def lending_threads(threads: int) -> Iterator[None]:
    """Between its passes, a run's threads are idle, and a model may use them."""
    token = _lent.set(threads)
    try:
        yield
    finally:
        _lent.reset(token)


def lent_threads() -> int:
    return _lent.get()
