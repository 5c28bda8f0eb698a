"""How soon and in how much memory a bad file is refused, and what is left of a recording that is cut anywhere."""

import logging
import subprocess
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pyxdf

from benchmarks.audited import command_after
from benchmarks.common import Target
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
    """Seconds and memory are the whole command's, starting included."""
    (own := folder / "bad").mkdir()
    cases = [*bad_files.models(own, 1 << 30), *bad_files.small_recordings(own), *bad_files.huge_recordings(own)]
    figures, n_clear = [], 0
    for path, words in cases:
        arguments = ("replay", bad_files.RECORDING, "--model") if path.suffix == ".model" else ("info",)
        started = time.perf_counter()
        done = subprocess.run(command_after(_CAPPED, *arguments, path), capture_output=True, text=True, timeout=120)
        figures.append((time.perf_counter() - started, int(done.stdout.split()[-1]) / 1024))
        n_clear += (is_clear := done.returncode == 2 and words in done.stderr and done.stderr.count("\n") == 1)
        print(f"{path.name:22}{figures[-1][0]:5.1f} s{figures[-1][1]:5.0f} MB", "" if is_clear else done.stderr)
        path.unlink()
    seconds, megabytes = np.max(figures, axis=0)
    return [
        Target("Bad files refused with code 2 and their cause", n_clear, least=len(cases)),
        Target("Most seconds to a refusal", seconds, most=5),
        Target("Most megabytes held for a refusal", megabytes, most=500),
        Target("Models that ran code", (own / "sprung").exists(), most=0),
    ]


def cuts(folder: Path) -> list[Target]:
    """At each byte of one second, after the first. A power cut or a broken copy can do that, and a kill very rarely."""
    path, cut, sizes = folder / "whole.xdf", folder / "cut.xdf", []
    eeg = np.random.default_rng(0).standard_normal((256, 8), np.float32)
    info = StreamInfo(name="eeg", kind="eeg", sfreq=128, channels=tuple(Channel(name=f"E{n}") for n in range(8)))
    with closing(XdfWriter(path, [info, text_stream("cues")])) as writer:
        for rows in blocks(len(eeg), 32):
            timestamps = np.arange(rows.start, rows.stop) / info.sfreq
            writer.append(0, eeg[rows], timestamps, np.zeros(32))
            writer.append(1, text_samples(["left"]), timestamps[:1], np.zeros(1))
            writer.mark()
            writer.flush()
            sizes.append(writer.n_bytes)
    content, outcomes = path.read_bytes(), {"ours": Counter[str](), "pyxdf": Counter[str]()}
    readers = {
        "ours": lambda: read_recording(cut, checked=False).streams[0].samples,
        "pyxdf": lambda: pyxdf.load_xdf(cut)[0][0]["time_series"],
    }
    logging.disable(logging.ERROR)
    for size in range(sizes[3], sizes[-1]):
        cut.write_bytes(content[:size])
        least = 32 * sum(end <= size for end in sizes)
        for name, read in readers.items():
            try:
                samples = read()
            except Exception:
                outcomes[name]["refused"] += 1
            else:
                is_right = len(samples) >= least and np.array_equal(samples, eeg[: len(samples)])
                outcomes[name]["right" if is_right else "with a wrong last sample"] += 1
    logging.disable(logging.NOTSET)
    for name, own in outcomes.items():
        print(f"{name}:", ", ".join(f"{count} {outcome}" for outcome, count in own.most_common()))
    return [Target("Cuts that our reader gets wrong", outcomes["ours"].total() - outcomes["ours"]["right"], most=0)]
