"""From the newest sample to the result, over LSL: ``bci decode`` beside a bare inlet, MNE-LSL and ezmsg.

64 channels at 512 Hz in chunks of 32. The loops take turns on one sender, each in a process of its own, and ours
records as it goes. Each prints a line per result, and is timed until that has been read here.
"""

import json
import math
import subprocess
import sys
import time
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import psutil

from benchmarks.amplifier import Amplifier
from benchmarks.common import Target, bci_command, cpu_seconds

N_ROUNDS = 4
TURN_SECONDS = 10.0
SETTLING_SECONDS = 1.5
BARE = "A bare pylsl inlet"
MNE_LSL = "MNE-LSL, MNE's CSP and LDA"
CSP = "bci decode, csp"
AUTO = "bci decode, auto"


class Turn(NamedTuple):
    """What one loop did in one round."""

    times: list[list[float]]  # for each result: its timestamp, when it was ready (or NaN), and when it was read
    core_share: float


def _read_lines(out: IO[bytes], seconds: float) -> list[tuple[bytes, float]]:
    """The lines of so many seconds, each with the time at which it was read. An empty line means the end."""
    lines = [(out.readline(), time.perf_counter())]
    while lines[-1][0] and lines[-1][1] - lines[0][1] < seconds:
        lines.append((out.readline(), time.perf_counter()))
    return lines


def _take_turn(command: list[str]) -> Turn:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout
        last_line, _ = _read_lines(process.stdout, SETTLING_SECONDS)[-1]
        if not last_line:
            sys.exit(process.communicate()[1].decode(errors="replace"))
        watched = psutil.Process(process.pid)
        start = time.perf_counter()
        cpu_before = cpu_seconds(watched)
        lines = _read_lines(process.stdout, TURN_SECONDS)
        core_share = (cpu_seconds(watched) - cpu_before) / (time.perf_counter() - start)
        process.terminate()
        try:
            process.communicate(timeout=2)
        except subprocess.TimeoutExpired:
            process.kill()
    times = []
    for line, read_time in lines:
        result = json.loads(line)
        times.append([result["time"], result.get("ready", math.nan), read_time])
    return Turn(times, core_share)


def commands(folder: Path, name: str, recording: Path) -> dict[str, list[str]]:
    """The command line of each loop on the LSL stream ``name``, by its title."""
    csp = str(Amplifier().model(folder, "csp"))
    auto = str(Amplifier().model(folder, "auto"))
    loop = [sys.executable, "-m", "benchmarks.speed.loops"]
    decode = bci_command("decode", "--source", f"lsl:{name}", "--record", recording, "--model")
    return {
        BARE: [*loop, "bare", name],
        CSP: [*decode, csp],
        AUTO: [*decode, auto],
        "bci.decode(), csp": [*loop, "function", name, csp, str(recording)],
        MNE_LSL: [*loop, "mne_lsl", name],
        "ezmsg, CSP and LDA": [*loop, "ezmsg", name],
    }


def _summarise(title: str, turns: list[Turn], sent: np.ndarray) -> tuple[float, float]:
    """Print a loop's figures, and give its median latency in ms and its share of a core."""
    timestamps, ready_times, read_times = np.concatenate([turn.times for turn in turns]).T
    midpoints = (sent[1:] + sent[:-1]) / 2
    sent_times = sent[np.searchsorted(midpoints, timestamps)]  # of the chunk nearest to each result
    ready_ms = 1000 * (ready_times - sent_times)
    read_ms = 1000 * (read_times - sent_times)
    median_ms = float(np.median(read_ms))
    core_share = float(np.mean([turn.core_share for turn in turns]))
    line = (
        f"{title:28}{len(read_ms):5} results: median {median_ms:.2f} ms, 99th percentile "
        f"{np.percentile(read_ms, 99):.2f} ms, {core_share:5.1%} of a core"
    )
    if not np.isnan(ready_ms).any():
        line += f"; ready in its own process after {np.median(ready_ms):.2f} ms"
    print(line)
    return median_ms, core_share


def latency(folder: Path) -> list[Target]:
    """Measure each loop's latency and CPU."""
    recording = folder / "latency.xdf"
    turns: dict[str, list[Turn]] = {}
    with Amplifier().served() as served:
        for _ in range(N_ROUNDS):
            for title, command in commands(folder, served.name, recording).items():
                turns.setdefault(title, []).append(_take_turn(command))
                recording.unlink(missing_ok=True)
    medians = {}
    core_shares = {}
    for title in turns:
        medians[title], core_shares[title] = _summarise(title, turns[title], np.array(served.sent))
    return [
        Target("Our latency over a bare inlet's, auto", medians[AUTO] / medians[BARE], most=2),
        Target("Our latency over a bare inlet's, csp", medians[CSP] / medians[BARE], most=2),
        Target("MNE-LSL's latency over ours", medians[MNE_LSL] / medians[CSP], least=4),
        Target("MNE-LSL's CPU over ours", core_shares[MNE_LSL] / core_shares[CSP], least=5),
    ]
