"""Work on several cores."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Chunk = TypeVar("Chunk")
Outcome = TypeVar("Outcome")


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(work: Callable[[Chunk], Outcome], chunks: Sequence[Chunk], threads: int) -> Iterator[Outcome]:
    """The outcomes in order."""
    ahead = 2 * threads  # keeps the cores busy, and bounds the memory of outcomes that wait their turn
    pool = ThreadPoolExecutor(threads)
    try:
        waiting = [pool.submit(work, chunk) for chunk in chunks[:ahead]]
        for position in range(len(chunks)):
            outcome = waiting.pop(0).result()
            waiting += [pool.submit(work, chunk) for chunk in chunks[position + ahead : position + ahead + 1]]
            yield outcome
    finally:
        pool.shutdown(cancel_futures=True)
