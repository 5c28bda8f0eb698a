"""A running command's terminal: messages, progress bars and Ctrl-C."""

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bci.printable import plain

_ENDING_SIGNALS = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")


class _Messages(logging.Handler):
    """Prints each record on one line of standard error."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a closed terminal must not end a recording
            print(f"{plain(record.getMessage())}\n", end="", file=sys.stderr, flush=True)  # in one piece


@contextmanager
def messages() -> Iterator[None]:
    """Within the block, what is logged to ``bci`` is printed on standard error."""
    logger = logging.getLogger("bci")
    handler = _Messages()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float, float | None], None]]:
    """A ``progress`` function that draws a bar for each task on standard error, if that is a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    console = Console(stderr=True)
    title = TextColumn("{task.description}", markup=False)  # it may be the name of a user's loop
    columns = (title, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    bars = Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=5)
    tasks: dict[str, Any] = {}

    def report(task: str, done: float, total: float | None) -> None:
        if console.is_terminal:
            if task not in tasks:
                bars.start()
                tasks[task] = bars.add_task(plain(task), total=total)
            bars.update(tasks[task], completed=done, total=total)

    try:
        yield report
    finally:
        if tasks:
            bars.stop()


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that Ctrl-C or a request to terminate sets, so that the work ends in order. A second one interrupts."""
    stop = threading.Event()
    hang_up = getattr(signal, "SIGHUP", None)

    def handle(number: int, _: object) -> None:
        if stop.is_set() and number != hang_up:  # a terminal that closes may say so twice
            raise KeyboardInterrupt
        stop.set()

    earlier_handlers = {}
    if threading.current_thread() is threading.main_thread():  # no other thread may set handlers
        for name in _ENDING_SIGNALS:
            number = getattr(signal, name, None)
            if number is None:
                continue
            is_under_nohup = number == hang_up and signal.getsignal(number) == signal.SIG_IGN
            if not is_under_nohup:
                earlier_handlers[number] = signal.signal(number, handle)
    try:
        yield stop
    finally:
        for number, handler in earlier_handlers.items():
            signal.signal(number, handler)
