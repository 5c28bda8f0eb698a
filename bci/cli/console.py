"""A running command's terminal: messages, progress bars and Ctrl-C."""

import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from bci.printable import plain

_ENDINGS = ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a closed terminal must not end a recording
            print(plain(record.getMessage()), file=sys.stderr, flush=True)


@contextmanager
def messages() -> Iterator[None]:
    logger, handler = logging.getLogger("bci"), _Messages()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def progress_bars() -> Iterator[Callable[[str, float, float | None], None]]:
    """A bar per task on standard error, if that is a terminal. They appear with the first report."""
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
    """Ctrl-C or a request to terminate ends the work in order. A second one interrupts it."""
    stop = threading.Event()

    def handle(number: int, _: object) -> None:
        if stop.is_set() and number != hang_up:  # a terminal that closes may say so twice
            raise KeyboardInterrupt
        stop.set()

    names = _ENDINGS if threading.current_thread() is threading.main_thread() else ()
    numbers = [number for name in names if (number := getattr(signal, name, None))]
    hang_up = getattr(signal, "SIGHUP", None)
    heeded = [number for number in numbers if number != hang_up or signal.getsignal(number) != signal.SIG_IGN]  # nohup
    before = {number: signal.signal(number, handle) for number in heeded}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
