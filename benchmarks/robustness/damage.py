"""How soon and in how much memory a bad file is refused, and what is left of a recording that is cut anywhere."""

import logging
import subprocess
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pyxdf

from benchmarks.common import Target
from benchmarks.robustness.audited import command_after
from drivers.core.base import text_samples
from drivers.core.lazy_rows import blocks
from drivers.core.stream import Channel, StreamInfo, text_stream
from drivers.files import read_recording
from drivers.xdf.writer import XdfWriter
from tests.support import bad_files

_CAP = 2 << 30  # of address space, of which the libraries alone take about half
_CAPPED = f"""
import atexit, os, resource
os.environ["OPENBLAS_NUM_THREADS"] = "1"
resource.setrlimit(resource.RLIMIT_AS, ({_CAP}, {_CAP}))
atexit.register(lambda: print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]))
"""


def refusals(folder: Path) -> list[Target]:
    """Give each bad file to a command, and measure the whole command's time and memory, starting included."""
    bad = folder / "bad"
    bad.mkdir()
    cases = [*bad_files.models(bad, 1 << 30), *bad_files.small_recordings(bad), *bad_files.huge_recordings(bad)]
    figures = []
    n_clear = 0
    for path, words in cases:
        arguments = ("replay", bad_files.RECORDING, "--model") if path.suffix == ".model" else ("info",)
        started = time.perf_counter()
        done = subprocess.run(command_after(_CAPPED, *arguments, path), capture_output=True, text=True, timeout=120)
        elapsed = time.perf_counter() - started
        peak_mb = int(done.stdout.split()[-1]) / 1024
        figures.append((elapsed, peak_mb))
        is_clear = done.returncode == 2 and words in done.stderr and done.stderr.count("\n") == 1
        if is_clear:
            n_clear += 1
        print(f"{path.name:22}{elapsed:5.1f} s{peak_mb:5.0f} MB", "" if is_clear else done.stderr)
        path.unlink()
    seconds, megabytes = np.max(figures, axis=0)
    return [
        Target("Bad files refused with code 2 and their cause", n_clear, least=len(cases)),
        Target("Most seconds to a refusal", seconds, most=5),
        Target("Most megabytes held for a refusal", megabytes, most=500),
        Target("Models that ran code", (bad / "sprung").exists(), most=0),
    ]


def _write_in_chunks(path: Path, eeg: np.ndarray) -> list[int]:
    """Write a recording with a flush after every 32 samples, and give the file's size after each."""
    sizes = []
    info = StreamInfo(name="eeg", kind="eeg", sfreq=128, channels=tuple(Channel(name=f"E{n}") for n in range(8)))
    with closing(XdfWriter(path, [info, text_stream("cues")])) as writer:
        for rows in blocks(len(eeg), 32):
            timestamps = np.arange(rows.start, rows.stop) / info.sfreq
            writer.append(0, eeg[rows], timestamps, np.zeros(32))
            writer.append(1, text_samples(["left"]), timestamps[:1], np.zeros(1))
            writer.mark()
            writer.flush()
            sizes.append(writer.n_bytes)
    return sizes


def cuts(folder: Path) -> list[Target]:
    """Cut a recording at each byte of its second second, and read what is left with our reader and with pyxdf.

    A power cut or a broken copy can do that to a file, and very rarely a kill.
    """
    whole = folder / "whole.xdf"
    cut = folder / "cut.xdf"
    eeg = np.random.default_rng(0).standard_normal((256, 8), np.float32)
    sizes = _write_in_chunks(whole, eeg)
    content = whole.read_bytes()
    outcomes: dict[str, Counter[str]] = {"ours": Counter(), "pyxdf": Counter()}
    readers = {
        "ours": lambda: read_recording(cut, checked=False).streams[0].samples,
        "pyxdf": lambda: pyxdf.load_xdf(cut)[0][0]["time_series"],
    }
    logging.disable(logging.ERROR)
    for size in range(sizes[3], sizes[-1]):
        cut.write_bytes(content[:size])
        n_flushed = 32 * sum(end <= size for end in sizes)
        for name, read in readers.items():
            try:
                samples = read()
            except Exception:
                outcomes[name]["refused"] += 1
            else:
                is_right = len(samples) >= n_flushed and np.array_equal(samples, eeg[: len(samples)])
                outcomes[name]["right" if is_right else "with a wrong last sample"] += 1
    logging.disable(logging.NOTSET)
    for name, counts in outcomes.items():
        print(f"{name}:", ", ".join(f"{count} {outcome}" for outcome, count in counts.most_common()))
    return [Target("Cuts that our reader gets wrong", outcomes["ours"].total() - outcomes["ours"]["right"], most=0)]
