"""What the benchmarks share."""

import os
import platform
import sys
import uuid
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from scipy import stats

DATA = Path(os.environ.get("BCI_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))
CLASSES = {"T1": "left", "T2": "right"}


def people() -> list[Path]:
    return sorted((DATA / "eegmmidb").glob("S0*"))


def runs(person: Path) -> list[Path]:
    """Those of left against right imagery."""
    return [person / f"{person.name}R{run:02}.edf" for run in (4, 8, 12)]


def run_parts(parts: Sequence[Callable[[], None]], without_data: Sequence[Callable[[], None]]) -> None:
    """Those named on the command line, or all. BLAS keeps to one thread, as it does in the commands."""
    from bci.jobs.common import one_thread

    by_name = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= set(by_name):
        sys.exit(f"The parts are: {', '.join(by_name)}.")
    for part in [by_name[name] for name in sys.argv[1:]] or parts:
        if part in without_data or people():
            with one_thread():
                part()
        else:
            print(f"Skipping '{part.__name__}': there are no recordings in {DATA}. Set BCI_TEST_DATA.")


def confine_lsl(folder: Path) -> None:
    """Before anything loads pylsl, here or in a child: discovery stays on this machine, in a session of our own."""
    (path := folder / "lsl_api.cfg").write_text(
        "[ports]\nIPv6 = disable\n"
        "[multicast]\nResolveScope = machine\nMachineAddresses = {127.0.0.1}\n"
        "ListenAddress = 127.0.0.1\nInterfaces = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {uuid.uuid4().hex}\n[log]\nlevel = -2\n"
    )
    os.environ["LSLAPICFG"] = str(path)


def machine() -> str:
    return f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"


def mean_and_interval(values: Sequence[float]) -> str:
    """The mean with its 95 % confidence interval."""
    half = stats.sem(values) * stats.t.ppf(0.975, len(values) - 1)
    return f"{np.mean(values):.3f} ± {half:.3f}"
