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
from typing import IO

import numpy as np
import psutil

from benchmarks.amplifier import Amplifier
from benchmarks.common import BCI, Target, cpu_seconds

N_ROUNDS, SECONDS, SETTLING = 6, 10.0, 1.5
BARE, MNE_LSL, CSP = "A bare pylsl inlet", "MNE-LSL, MNE's CSP and LDA", "bci decode, csp"


def _lines(out: IO[bytes], seconds: float) -> list[tuple[bytes, float]]:
    lines = [(out.readline(), time.perf_counter())]
    while lines[-1][0] and lines[-1][1] - lines[0][1] < seconds:
        lines.append((out.readline(), time.perf_counter()))
    return lines


def _turn(command: list[str]) -> tuple[list[list[float]], float]:
    """For each result its stamp, when it was ready and when it was read; and the share of a core."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout
        if not _lines(process.stdout, SETTLING)[-1][0]:
            sys.exit(process.communicate()[1].decode(errors="replace"))
        start, used = time.perf_counter(), cpu_seconds(own := psutil.Process(process.pid))
        lines = _lines(process.stdout, SECONDS)
        share = (cpu_seconds(own) - used) / (time.perf_counter() - start)
        process.terminate()
        try:
            process.communicate(timeout=2)
        except subprocess.TimeoutExpired:
            process.kill()
    results = [(json.loads(line), when) for line, when in lines]
    return [[result["time"], result.get("ready", math.nan), when] for result, when in results], share


def commands(folder: Path, name: str, recording: Path) -> dict[str, list[object]]:
    csp, auto = (Amplifier().model(folder, decoder) for decoder in ("csp", "auto"))
    loop: list[object] = [sys.executable, "-m", "benchmarks.loops"]
    decode: list[object] = [*BCI, "decode", "--source", f"lsl:{name}", "--record", recording, "--model"]
    return {
        BARE: [*loop, "bare", name],
        CSP: [*decode, csp],
        "bci decode, auto": [*decode, auto],
        "bci.decode(), csp": [*loop, "function", name, csp, recording],
        MNE_LSL: [*loop, "mne_lsl", name],
        "ezmsg, CSP and LDA": [*loop, "ezmsg", name],
    }


def latency(folder: Path) -> list[Target]:
    turns: dict[str, list[tuple[list[list[float]], float]]] = {}
    with Amplifier().served() as served:
        for _ in range(N_ROUNDS):
            for title, command in commands(folder, served.name, recording := folder / "latency.xdf").items():
                turns.setdefault(title, []).append(_turn([*map(str, command)]))
                recording.unlink(missing_ok=True)
    sent, usual, shares = np.array(served.sent), {}, {}
    for title, own in turns.items():
        timestamps, *times = np.concatenate([results for results, _ in own]).T
        ready, read = 1000 * (np.array(times) - sent[np.searchsorted((sent[1:] + sent[:-1]) / 2, timestamps)])
        usual[title], shares[title] = float(np.median(read)), float(np.mean([share for _, share in own]))
        print(
            f"{title:28}{len(read):5} results: median {usual[title]:.2f} ms, 99th percentile "
            f"{np.percentile(read, 99):.2f} ms, {shares[title]:5.1%} of a core"
            + ("" if np.isnan(ready).any() else f"; ready in its own process after {np.median(ready):.2f} ms")
        )
    return [
        Target("Our latency over a bare inlet's", usual[CSP] / usual[BARE], most=2),
        Target("MNE-LSL's latency over ours", usual[MNE_LSL] / usual[CSP], least=4),
        Target("MNE-LSL's CPU over ours", shares[MNE_LSL] / shares[CSP], least=5),
    ]
