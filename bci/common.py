"""What the commands' functions share: argument forms, progress, and one type of error."""

import functools
import itertools
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from bci.errors import InputError
from bci.options.commands import COMMANDS
from bci.spelling import option
from decoders.core.option import with_options
from decoders.errors import DecoderError
from drivers.channels.montage import Correction, Montage, UnitOverride
from drivers.core.errors import SourceError

PathLike = str | os.PathLike[str]
Paths = PathLike | Sequence[PathLike]
Progress = Callable[[str, float, float | None], None]  # the task, how much is done, and of how much
Result = dict[str, Any]

MAX_SPEED = 100.0
_P = ParamSpec("_P")
_R = TypeVar("_R")


def job(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Make a public function: one that gives the lower packages' errors to its caller as ``InputError``.

    If it has a command's name, its signature and docstring show that command's options, and a keyword's value may be
    written as on the command line, such as ``window="0.5:3.5"`` or ``modality="EEG"``.
    """
    options = COMMANDS[function.__name__].options if function.__name__ in COMMANDS else ()

    @with_options(options)
    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        try:
            for definition in options:
                if definition.keyword in kwargs:
                    kwargs[definition.keyword] = definition.parse(kwargs[definition.keyword])
            return function(*args, **kwargs)
        except (SourceError, DecoderError) as error:
            raise InputError(str(error)) from error

    return wrapper


def one_thread() -> AbstractContextManager[object]:
    """A context in which BLAS uses one thread.

    Our matrices are small: more threads would only spin, and would make a model depend on the number of cores.
    """
    import scipy.linalg  # noqa: F401 (its own BLAS has to be loaded to be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def no_progress(task: str, done: float, total: float | None) -> None:
    """The default ``progress``, which reports to nobody."""


def counter(progress: Progress, task: str, total: int) -> Callable[[], None]:
    """A function that reports progress, to be called after each of ``total`` steps."""
    done = itertools.count(1)
    progress(task, 0, total)
    return lambda: progress(task, min(next(done), total), total)


def as_paths(paths: Paths) -> list[Path]:
    """One path or several, as a list."""
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]


def as_names(names: str | Sequence[str]) -> list[str]:
    """One name or several, as a list."""
    return [names] if isinstance(names, str) else list(names)


def read_corrections(montage: Paths, unit: str | None) -> list[Correction]:
    """The corrections to streams' descriptions that the options ``montage`` and ``unit`` ask for."""
    corrections: list[Correction] = [Montage(path) for path in as_paths(montage)]
    if unit is not None:
        corrections.append(UnitOverride(unit))
    return corrections


def check_speed(speed: float) -> None:
    """Refuse a playback speed that is out of range."""
    if not 0.1 <= speed <= MAX_SPEED:
        raise InputError(f"{option('speed')} must be from 0.1 to {MAX_SPEED:g}, got {speed:g}.")
