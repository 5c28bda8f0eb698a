"""Passing the messages of the logger ``bci`` to handlers that may block."""

import atexit
import functools
import logging
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

from bci.live.output.spool import Spool
from bci.live.output.writer import write_unbuffered

_log = logging.getLogger("bci")
_P = ParamSpec("_P")
_R = TypeVar("_R", bound=Mapping[str, Any])


def _handlers() -> list[logging.Handler]:
    """The handlers to which ``logging`` would give a message of ours."""
    handlers: list[logging.Handler] = []
    logger: logging.Logger | None = _log
    while logger:
        handlers += logger.handlers
        logger = logger.parent if logger.propagate else None
    if not handlers and logging.lastResort:
        return [logging.lastResort]
    return handlers


def _emit(handler: logging.Handler, record: logging.LogRecord) -> None:
    """Have a handler show a record. For a plain one on standard error, no lock is taken that the exit needs."""
    is_plain = type(handler) is logging.StreamHandler or handler is logging.lastResort
    stderr = sys.__stderr__
    if not (is_plain and stderr and isinstance(handler, logging.StreamHandler) and handler.stream is stderr):
        handler.handle(record)
    elif handler.filter(record):
        write_unbuffered(stderr, handler.format(record) + handler.terminator)


def _handle(handler: logging.Handler, record: logging.LogRecord, n_given_up: int) -> None:
    try:
        if n_given_up:
            text = "%d messages are missing here: they were not handled in time."
            _emit(handler, _log.makeRecord(_log.name, logging.WARNING, __file__, 0, text, (n_given_up,), None))
        _emit(handler, record)
    except Exception:
        handler.handleError(record)


class _Diversion(logging.Filter):
    """A filter that takes each record from the logger, and spools it to each handler on a thread of its own.

    A blocked terminal thus keeps no warning from the console either.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lock = threading.RLock()
        self._n_users = 0  # several commands may run in one process
        self._spools: dict[logging.Handler, Spool[logging.LogRecord]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        with self._lock:
            for handler in _handlers():
                if record.levelno >= handler.level:
                    if handler not in self._spools:
                        self._spools[handler] = Spool("messages", functools.partial(_handle, handler))
                    self._spools[handler].put(record)
        return False

    def begin(self) -> None:
        with self._lock:
            self._n_users += 1
            _log.addFilter(self)

    def end(self) -> int:
        """Wait for the handlers that are not blocked, and give the number of messages that the others still lack."""
        with self._lock:
            spools = list(self._spools.values())
        try:
            return max((len(spool.drain()) for spool in spools), default=0)
        finally:
            with self._lock:
                self._n_users -= 1
                if not self._n_users:
                    _log.removeFilter(self)
                    self._spools = {handler: spool for handler, spool in self._spools.items() if not spool.is_idle}

    def free_handlers(self) -> None:
        """Give each blocked handler a new lock, since ``logging`` takes that as the program exits."""
        for handler, spool in list(self._spools.items()):
            if not spool.is_idle:
                handler.createLock()


_DIVERSION = _Diversion()
atexit.register(_DIVERSION.free_handlers)  # called before `logging.shutdown`, which was registered earlier


def logging_in_background(command: Callable[_P, _R]) -> Callable[_P, _R]:
    """Decorate a live command, so that no logging handler can hold up its work or its end."""

    @functools.wraps(command)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        _DIVERSION.begin()
        try:
            result = command(*args, **kwargs)
        finally:
            n_left = _DIVERSION.end()
        if n_left:
            result["notes"].append(f"A logging handler is blocked. Messages that it has not shown: {n_left}.")
        return result

    return wrapper
