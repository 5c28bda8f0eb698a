"""What happens when the process that sends one modality is killed in the middle of decoding, and started again.

The senders are other processes on this machine, playing a simulated person in real time.
"""

import logging
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common import machine
from tests.support.loopback import confine_lsl
from tests.support.recovery import CASES, outage, prepare

N_RUNS = 5


def main() -> None:
    """Print the worst figures of several outages of each kind."""
    logging.getLogger("bci").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        confine_lsl(folder)
        prepare(folder)
        print(f"{machine()}. The worst of {N_RUNS} runs, in seconds")
        for number, case in enumerate(CASES):
            runs = [outage(folder, case, folder / f"{number}-{run}.xdf") for run in range(N_RUNS)]
            flagged, fused, oldest, _, n_mismatches = np.max(runs, axis=0)
            print(
                f"{case:20} flagged after {flagged:.2f}, fused again after {fused:.1f}, "
                f"oldest data used {oldest:.2f}, mismatches {n_mismatches:.0f}"
            )


if __name__ == "__main__":
    main()
