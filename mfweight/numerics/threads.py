"""Work on several threads, with the results in a fixed order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")


Output = TypeVar("Output")


_ROWS_WORTH_THREADS = 100_000


_MOST_THREADS = 4


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_order(work: Callable[[Item], Output], items: Iterable[Item], rows: int) -> Iterator[Output]:
    """Map lazily, on several threads when the rows repay them. Items must not depend on each other."""
    if rows < _ROWS_WORTH_THREADS or cores() == 1:
        yield from map(work, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    threads = min(cores(), _MOST_THREADS)
    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Output]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)


def in_threads(work: Callable[[Item], Output], items: Iterable[Item], rows: int) -> list[Output]:
    return list(in_order(work, items, rows))
