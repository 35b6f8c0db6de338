"""A line that says what a long call is doing. Quick calls show nothing."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps

PATIENCE, TICK = 3.0, 0.5  # seconds before the line appears, and between its updates


class _Line:
    def __init__(self, title: str) -> None:
        self.title, self.step, self.began, self.ended = title, "", time.monotonic(), threading.Event()

    def show(self) -> None:
        if self.ended.wait(PATIENCE):
            return
        from tqdm import tqdm

        with tqdm(bar_format="{desc}", desc=self.text(), leave=False) as bar:
            while not self.ended.wait(TICK):
                bar.set_description_str(self.text())

    def text(self) -> str:
        return f"{self.title}: {self.step + ', ' if self.step else ''}{time.monotonic() - self.began:.0f} s"


_LINE: ContextVar[_Line | None] = ContextVar("line", default=None)


@contextmanager
def progress(title: str, *, shown: bool = True) -> Iterator[None]:
    """Only the outermost call has a line. Where that is not `shown`, no call within it has one."""
    if _LINE.get():
        yield
        return
    token = _LINE.set(line := _Line(title))
    watcher = threading.Thread(target=line.show, daemon=True)
    if shown:
        watcher.start()
    try:
        yield
    finally:
        _LINE.reset(token)
        line.ended.set()
        if shown:
            watcher.join()


def shows_progress[**Arguments, Result](call: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(call)
    def with_progress(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with progress(call.__name__):
            return call(*arguments, **options)

    return with_progress


def counted[Item](items: Iterable[Item], what: str, total: int | None = None) -> Iterator[Item]:
    """The items, with their count on the line, such as "draw 120 of 500"."""
    line, total = _LINE.get() or _Line(""), len(items) if isinstance(items, Sized) else total
    outer = line.step
    try:
        for number, item in enumerate(items, 1):
            line.step = f"{outer + ', ' if outer else ''}{what} {number:,} of {total:,}"
            yield item
    finally:
        line.step = outer
