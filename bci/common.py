"""What the commands' functions share: argument forms, progress, and one type of error."""

import functools
import itertools
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from bci.errors import InputError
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
    """Give the lower packages' errors to the caller as ``InputError``."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> _R:
        try:
            return function(*args, **kwargs)
        except (SourceError, DecoderError) as error:
            raise InputError(str(error)) from error

    return wrapper


def one_thread() -> AbstractContextManager[object]:
    """Our matrices are small: BLAS threads would only spin, and make a model depend on the number of cores."""
    import scipy.linalg  # noqa: F401 (its own BLAS has to be loaded to be limited)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def no_progress(task: str, done: float, total: float | None) -> None:
    """The default: report to nobody."""


def counter(progress: Progress, task: str, total: int) -> Callable[[], None]:
    """A function to call after each of ``total`` steps."""
    done = itertools.count(1)
    progress(task, 0, total)
    return lambda: progress(task, min(next(done), total), total)


def as_paths(paths: Paths) -> list[Path]:
    return [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]


def as_names(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def read_corrections(montage: Paths, unit: str | None) -> list[Correction]:
    return [*map(Montage, as_paths(montage)), *([] if unit is None else [UnitOverride(unit)])]


def check_speed(speed: float) -> None:
    if not 0.1 <= speed <= MAX_SPEED:
        raise InputError(f"--speed must be from 0.1 to {MAX_SPEED:g}, got {speed:g}.")
