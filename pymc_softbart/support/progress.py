"""A progress bar for long work outside `pm.sample`."""

import multiprocessing
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import AbstractContextManager, contextmanager
from time import monotonic
from typing import TypeVar

from rich.console import Console
from rich.file_proxy import FileProxy
from rich.live import Live
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

Item = TypeVar("Item")
Draw = Callable[[Progress], None]

_PAUSE = 0.2  # seconds before each drawing, so quick work shows nothing
_SCREEN = threading.Lock()  # held by the one bar that is shown


def track(
    items: Iterable[Item],
    description: str,
    total: int | None = None,
    show: bool = True,
    at_once: bool = False,
) -> Iterator[Item]:
    """Yield `items`, and show a bar that disappears when the loop ends.

    The bar appears only on a terminal or in a notebook. There is none inside another bar or
    live display, or in a worker process.

    Parameters
    ----------
    items : iterable
        The steps of the work.
    description : str
        Shown before the bar.
    total : int, optional
        The number of items, if they have no length.
    show : bool
        False turns the bar off.
    at_once : bool
        Show it before the first item, which is known to take long.

    Yields
    ------
    object
        Each of `items`.
    """
    display = _display() if show else None
    if display is None or not _SCREEN.acquire(blocking=False):
        yield from items
        return
    try:
        label = TextColumn("{task.description}", markup=False)
        bar = Progress(label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
        size = len(items) if total is None and isinstance(items, Sized) else total
        task, drawn = bar.add_task(description, total=size), monotonic() - at_once
        with display() as draw:
            for done, item in enumerate(items):
                if monotonic() - drawn >= _PAUSE:
                    bar.update(task, completed=done)
                    draw(bar)
                    drawn = monotonic()
                yield item
    finally:
        _SCREEN.release()


def _display() -> Callable[[], AbstractContextManager[Draw]] | None:
    """Where a bar can go. Rich replaces the streams by proxies while it shows a live display."""
    is_worker = multiprocessing.current_process().name != "MainProcess"
    if is_worker or isinstance(sys.stdout, FileProxy) or isinstance(sys.stderr, FileProxy):
        return None
    console = Console(stderr=True)
    if console.is_jupyter:
        return _notebook
    is_terminal = hasattr(sys.stderr, "isatty") and sys.stderr.isatty()
    return _terminal if is_terminal and console.is_interactive else None


@contextmanager
def _terminal() -> Iterator[Draw]:
    """Drawn by the loop itself, since a thread that refreshes would make forks unsafe."""
    console = Console(file=sys.stderr)
    live = Live(
        console=console, auto_refresh=False, transient=True, redirect_stdout=sys.stdout.isatty()
    )

    def draw(bar: Progress) -> None:
        live.start()
        live.update(bar.get_renderable(), refresh=True)

    try:
        yield draw
    finally:
        live.stop()


@contextmanager
def _notebook() -> Iterator[Draw]:
    """An output that is replaced, since rich's own live display needs ipywidgets."""
    from IPython.display import DisplayHandle

    handle, is_shown = DisplayHandle(), False

    def draw(bar: Progress) -> None:
        nonlocal is_shown
        (handle.update if is_shown else handle.display)(bar)
        is_shown = True

    try:
        yield draw
    finally:
        if is_shown:
            handle.update({"text/plain": ""}, raw=True)
