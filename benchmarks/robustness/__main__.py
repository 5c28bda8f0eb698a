"""What survives a kill, a signal and a bad disk, and how bad files are refused. Name parts to run only those.

It takes five minutes, runs on Linux, and needs espeak-ng and the extra ``bench``.
"""

from benchmarks.common import run_targets
from benchmarks.robustness.damage import cuts, refusals
from benchmarks.robustness.disks import full, outputs, stalled
from benchmarks.robustness.endings import kills, signals

if __name__ == "__main__":
    run_targets([kills, signals, full, stalled, outputs, refusals, cuts])
