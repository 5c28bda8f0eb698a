"""What the benchmarks share."""

import os
import platform
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import stats

DATA = Path(os.environ.get("BCI_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def machine() -> str:
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def mean_and_interval(values: Sequence[float]) -> str:
    """The mean with its 95 % confidence interval."""
    half = stats.sem(values) * stats.t.ppf(0.975, len(values) - 1)
    return f"{np.mean(values):.3f} ± {half:.3f}"
