"""A line on stderr for any stage that takes long: its name, its time, and its share if known."""

import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import wraps
from threading import Event, Thread
from time import monotonic
from typing import ParamSpec, TypeVar

from tqdm import tqdm

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_DELAY, _TICK = 2.0, 0.25
_LOG_PAUSES = 30.0, 600.0  # the shortest and the longest; between them, the time so far
_PLAIN, _WITH_SHARE = "{desc}: {elapsed}", "{desc}: {percentage:3.0f}%|{bar:10}| {elapsed}"

_wanted = ContextVar[bool | None]("wanted", default=None)
_line = ContextVar["_Line | None"]("line", default=None)


def is_live() -> bool:
    """Whether a line can be redrawn, as on a terminal or in a notebook. A log keeps every one."""
    return bool(sys.stderr) and (sys.stderr.isatty() or "ipykernel" in sys.modules)


@contextmanager
def showing(wanted: bool | None) -> Iterator[None]:
    """Show stages even in a log, or nowhere. None changes nothing."""
    token = _wanted.set(_wanted.get() if wanted is None else wanted)
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Within another stage it does nothing, so the outermost one names the line."""
    if _line.get() or not (is_live() if _wanted.get() is None else _wanted.get()):
        yield
        return
    token = _line.set(line := _Line(name))
    try:
        with repeating(line.draw, _TICK):
            yield
    finally:
        _line.reset(token)
        line.erase()


def staged(
    name: str, context: Callable[[], AbstractContextManager[None]] = nullcontext
) -> Callable[[Callable[Arguments, Value]], Callable[Arguments, Value]]:
    """As a decorator. That of contextlib adds a frame, which a warning takes for the user's."""

    def decorate(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
        @wraps(function)
        def within(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
            with stage(name), context():
                return function(*arguments, **keywords)

        return within

    return decorate


def counted(items: Collection[Value]) -> Iterator[Value]:
    """The outermost loop over several items gives the stage its share."""
    line = _line.get()
    if line is None or line.share is not None or len(items) < 2:
        yield from items
        return
    try:
        for done, item in enumerate(items):
            line.share = done / len(items)
            yield item
    finally:
        line.share = None


@contextmanager
def repeating(draw: Callable[[], object], seconds: float) -> Iterator[None]:
    """From a thread that ends with the block, so that work with no loop shows its time too."""
    over = Event()

    def repeat() -> None:
        with suppress(OSError, ValueError):  # stderr is lost or closed
            while not over.wait(seconds):
                draw()

    timer = Thread(target=repeat, name="rfdiagmc-progress", daemon=True)
    try:
        timer.start()
        yield
    finally:
        over.set()
        if timer.is_alive():
            timer.join()


class _Line:
    def __init__(self, name: str) -> None:
        self.share: float | None = None
        self._name, self._live, self._started = name, is_live(), monotonic()
        self._due, self._width = _DELAY, 0

    def draw(self) -> None:
        if (elapsed := monotonic() - self._started) < self._due:
            return
        share = self.share
        form = _PLAIN if share is None else _WITH_SHARE
        text = tqdm.format_meter(share or 0, 1, elapsed, None, self._name, True, bar_format=form)
        if self._live:
            self._width = max(self._width, len(text))
            # The cursor goes back, so that a warning takes the line's place.
            print(text.ljust(self._width), end="\r", file=sys.stderr, flush=True)
        else:
            self._due = elapsed + min(max(elapsed, _LOG_PAUSES[0]), _LOG_PAUSES[1])
            print(text, file=sys.stderr, flush=True)

    def erase(self) -> None:
        if self._width:
            with suppress(OSError, ValueError):
                print(" " * self._width, end="\r", file=sys.stderr, flush=True)
