"""What the benchmarks share."""

import os
import platform
import uuid
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy import stats

DATA = Path(os.environ.get("BCI_TEST_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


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
