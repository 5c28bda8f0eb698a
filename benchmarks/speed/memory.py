"""The memory that it takes to export a long recording, and to open one that another program wrote."""

import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.amplifier import PERIOD, Amplifier
from benchmarks.common import Target
from tests.support.foreign_xdf import write_eeg

N_PERIODS = 131  # 3.5 hours of 64 channels at 512 Hz, which are 1.7 GB
ADDRESS_SPACE_BYTES = 4 * 10**9
_MB = 1 << 20

# Runs a statement, and prints the peak of its own memory. Only Linux enforces the limit.
_CHILD_SCRIPT = """
import re, sys
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (int(sys.argv[1]),) * 2)
import bci
source, target = sys.argv[3:]
exec(sys.argv[2])
if sys.platform == "linux":  # where ru_maxrss would include the parent's
    print(1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
elif sys.platform == "win32":
    import psutil
    print(psutil.Process().memory_info().peak_wset)
else:
    import resource
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def _peak_mb(statement: str, source: Path, target: Path | str = "") -> float:
    """The peak resident memory of a new process that runs ``statement`` within 4 GB of address space."""
    command = [sys.executable, "-c", _CHILD_SCRIPT, str(ADDRESS_SPACE_BYTES), statement, str(source), str(target)]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
    return int(done.stdout.split()[-1]) / _MB


def _export_mb(source: Path, to: str) -> float:
    folder = source.with_name("exported")
    peak_mb = _peak_mb(f"bci.export(source, target, to='{to}')", source, folder / "run")
    shutil.rmtree(folder)
    return peak_mb


def _write_foreign(amplifier: Amplifier, path: Path, n_periods: int) -> Path:
    labels = [channel.name for channel in amplifier.infos[0].channels]
    return write_eeg(path, amplifier.noise()[0], n_periods, amplifier.sfreq, labels)


def _exports(source: Path, whose: str) -> list[Target]:
    print(f"{whose.capitalize()} recording has {source.stat().st_size / 1e9:.2f} GB")
    return [
        Target(f"Megabytes to export {whose} recording to {to.upper()}", _export_mb(source, to), most=1000)
        for to in ("edf", "fif", "bids")
    ]


def memory(folder: Path) -> list[Target]:
    """Measure the peak memory of exports of 1.7 GB, and of opening another program's XDF file of that size."""
    amplifier = Amplifier()
    ours = amplifier.record(folder / "ours.xdf", N_PERIODS * PERIOD)
    targets = _exports(ours, "our")
    ours.unlink()

    short = _write_foreign(amplifier, folder / "short.xdf", 1)
    long = _write_foreign(amplifier, folder / "long.xdf", N_PERIODS)
    targets += _exports(long, "another program's")
    more_samples_mb = (N_PERIODS - 1) * amplifier.noise()[0].nbytes / _MB
    model = amplifier.model(folder, "csp")
    # What a short file takes is subtracted, since that is the libraries' share.
    for title, statement, most in (
        ("load", "from drivers.files import read_recording; read_recording(source)", 1.1),
        ("describe", "bci.info(source)", 0.15),
        ("replay", "bci.replay(source, target)", 0.15),
    ):
        short_mb = _peak_mb(statement, short, model)
        long_mb = _peak_mb(statement, long, model)
        print(f"To {title} it: {long_mb:.0f} MB, and {short_mb:.0f} MB for {PERIOD} s of it")
        multiple = (long_mb - short_mb) / more_samples_mb
        targets.append(Target(f"Memory to {title} another program's XDF, over its samples' size", multiple, most=most))
    short.unlink()
    long.unlink()
    return targets
