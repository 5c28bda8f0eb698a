"""What the benchmarks share: targets, the public recordings, and running the parts that the command line names."""

import math
import os
import platform
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import stats

from tests.support import BCI
from tests.support import DATA as DATA
from tests.support.loopback import confine_lsl

CLASSES = {"T1": "left", "T2": "right"}  # the markers of the public EEG recordings
_Part = TypeVar("_Part", bound=Callable[..., Any])


class Target(NamedTuple):
    """A measured figure, and the bounds that it has to lie within."""

    title: str
    figure: float
    least: float = -math.inf
    most: float = math.inf

    @property
    def is_met(self) -> bool:
        """Whether the figure lies within its bounds."""
        return self.least <= self.figure <= self.most

    def __str__(self) -> str:
        bound = f"at least {self.least:g}" if math.isfinite(self.least) else f"at most {self.most:g}"
        return f"{'met' if self.is_met else 'MISSED':7}{self.title}: {self.figure:.4g} ({bound})"


def bci_command(*arguments: object) -> list[str]:
    """The command line that runs ``bci`` with these arguments in this Python."""
    return [*BCI, *map(str, arguments)]


def cpu_seconds(process: Any) -> float:
    """The user and system time that a ``psutil.Process`` has used, in all its threads."""
    times = process.cpu_times()
    return float(times.user + times.system)


def people() -> list[Path]:
    """The folder of each person in the public EEG recordings."""
    return sorted((DATA / "eegmmidb").glob("S0*"))


def runs(person: Path) -> list[Path]:
    """A person's three runs of left against right imagery."""
    return [person / f"{person.name}R{run:02}.edf" for run in (4, 8, 12)]


def tapping_runs() -> list[Path]:
    """The public fNIRS recordings of finger tapping."""
    return sorted((DATA / "fnirs-homer3-tapping").glob("*/*.nirs"))


def _chosen(parts: Sequence[_Part]) -> list[_Part]:
    by_name = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= set(by_name):
        sys.exit(f"The parts are: {', '.join(by_name)}.")
    return [by_name[name] for name in sys.argv[1:]] or list(parts)


def run_targets(parts: Sequence[Callable[[Path], list[Target]]]) -> None:
    """Run the parts that the command line names, or all, in a scratch folder. Exit with 1 if a target is missed."""
    print(machine())
    targets = []
    with tempfile.TemporaryDirectory() as folder:
        confine_lsl(Path(folder))
        for part in _chosen(parts):
            print(f"\n{part.__name__.capitalize()}", flush=True)
            targets += part(Path(folder))
    print("", *targets, sep="\n")
    sys.exit(0 if all(target.is_met for target in targets) else 1)


def run_parts(parts: Sequence[Callable[[], None]], without_data: Sequence[Callable[[], None]]) -> None:
    """Run the parts that the command line names, or all, with BLAS on one thread as it is in the commands.

    Where the public recordings are absent, only the parts in ``without_data`` run.
    """
    from bci.common import one_thread

    for part in _chosen(parts):
        if part in without_data or people():
            with one_thread():
                part()
        else:
            print(f"Skipping '{part.__name__}': there are no recordings in {DATA}. Set BCI_TEST_DATA.")


def machine() -> str:
    """A line that describes this machine and its Python."""
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def mean_and_interval(values: Sequence[float]) -> str:
    """The mean with its 95 % confidence interval."""
    half_width = stats.sem(values) * stats.t.ppf(0.975, len(values) - 1)
    return f"{np.mean(values):.3f} ± {half_width:.3f}"
