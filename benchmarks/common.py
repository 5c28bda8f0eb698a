"""What the benchmarks share."""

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

from tests.support.loopback import confine_lsl

DATA = Path(os.environ.get("BCI_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
CLASSES = {"T1": "left", "T2": "right"}
BCI = [sys.executable, "-m", "bci"]
_Part = TypeVar("_Part", bound=Callable[..., Any])


class Target(NamedTuple):
    title: str
    figure: float
    least: float = -math.inf
    most: float = math.inf

    @property
    def is_met(self) -> bool:
        return self.least <= self.figure <= self.most

    def __str__(self) -> str:
        bound = f"at least {self.least:g}" if math.isfinite(self.least) else f"at most {self.most:g}"
        return f"{'met' if self.is_met else 'MISSED':7}{self.title}: {self.figure:.4g} ({bound})"


def bci_command(*arguments: object) -> list[str]:
    return [*BCI, *map(str, arguments)]


def cpu_seconds(process: Any) -> float:
    """That a ``psutil.Process`` has used, in all its threads."""
    return float(sum(process.cpu_times()[:2]))


def people() -> list[Path]:
    return sorted((DATA / "eegmmidb").glob("S0*"))


def runs(person: Path) -> list[Path]:
    """Those of left against right imagery."""
    return [person / f"{person.name}R{run:02}.edf" for run in (4, 8, 12)]


def _chosen(parts: Sequence[_Part]) -> list[_Part]:
    by_name = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= set(by_name):
        sys.exit(f"The parts are: {', '.join(by_name)}.")
    return [by_name[name] for name in sys.argv[1:]] or list(parts)


def run_targets(parts: Sequence[Callable[[Path], list[Target]]]) -> None:
    """Those named on the command line, or all, in a scratch folder. Exits with 1 if a target is missed."""
    print(machine())
    targets = []
    with tempfile.TemporaryDirectory() as folder:
        confine_lsl(Path(folder))
        for part in _chosen(parts):
            print(f"\n{part.__name__.capitalize()}", flush=True)
            targets += part(Path(folder))
    print("", *targets, sep="\n")
    sys.exit(int(not all(target.is_met for target in targets)))


def run_parts(parts: Sequence[Callable[[], None]], without_data: Sequence[Callable[[], None]]) -> None:
    """Those named on the command line, or all. BLAS keeps to one thread, as it does in the commands."""
    from bci.common import one_thread

    for part in _chosen(parts):
        if part in without_data or people():
            with one_thread():
                part()
        else:
            print(f"Skipping '{part.__name__}': there are no recordings in {DATA}. Set BCI_TEST_DATA.")


def machine() -> str:
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def mean_and_interval(values: Sequence[float]) -> str:
    """The mean with its 95 % confidence interval."""
    half = stats.sem(values) * stats.t.ppf(0.975, len(values) - 1)
    return f"{np.mean(values):.3f} ± {half:.3f}"
