"""Work shared between the cores of one process."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager
from functools import cache

from threadpoolctl import ThreadpoolController


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be found)

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """One thread of BLAS gives the same sums on every computer, and leaves the cores to the chains."""
    return _libraries().limit(limits=1)


def _awaited[Result](future: Future[Result]) -> Result:
    """In short waits, since on Windows and in some notebooks an interrupt cannot end a long one."""
    while not future.done():
        wait([future], timeout=0.1)
    return future.result()


def in_threads[Item, Result](
    work: Callable[[Item], Result],
    items: Iterable[Item],
    cores: int | None = None,
    run: int = 16,
    stop: Callable[[], None] | None = None,
) -> Iterator[Result]:
    """Results in order, with only a few held at a time. Compiled code releases the GIL.

    After Ctrl-C or an error no more items are begun, and `stop` is called, to end those that take long.
    """
    items, cores, ended = list(items), cores or available_cores(), threading.Event()

    def work_through(part: list[Item]) -> list[Result]:
        return [work(item) for item in part if not ended.is_set()]

    if cores == 1 and stop is None:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(cores) as pool:
        try:
            for start in range(0, len(items), run * cores):
                runs = [items[at : at + run] for at in range(start, min(start + run * cores, len(items)), run)]
                for future in [pool.submit(work_through, part) for part in runs]:
                    yield from _awaited(future)
        finally:
            ended.set()
            if stop:
                stop()
