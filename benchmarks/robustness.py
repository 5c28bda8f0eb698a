"""What survives a kill, a signal and a bad disk, and how bad files are refused. Name parts to run only those.

It takes five minutes, runs on Linux, and needs espeak-ng and the extra ``bench``.
"""

from benchmarks.common import run_targets
from benchmarks.damage import cuts, refusals
from benchmarks.disks import full, outputs, stalled
from benchmarks.endings import kills, signals

if __name__ == "__main__":
    run_targets([kills, signals, full, stalled, outputs, refusals, cuts])
