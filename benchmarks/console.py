"""What the console costs a decision: 64 channels at 512 Hz, decoded and recorded with it and without it, in turns.

With the console, the participant's window is open too and shows the feedback bar. It uses the desktop that it is run
on, or else a virtual one.
"""

import json
import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from bci.common import no_progress
from bci.config.study import Study
from bci.engine.decision import Decision
from bci.session.builder import Mode, Session, View
from bci.session.filing.files import new_files
from bci.ui import has_display
from bci.ui.console import link
from benchmarks.amplifier import CHUNK, Amplifier
from benchmarks.common import machine
from drivers.core.base import Chunk, Driver
from tests.support.desktop import virtual_desktop

N_ROUNDS = 6
N_TRIALS = 10
SIZE = (1920, 1080)
AMPLIFIER = Amplifier()
SFREQ = AMPLIFIER.sfreq
NOISE = AMPLIFIER.noise()[0]


class Timed(Driver):
    """An amplifier that sends noise in real time, and notes when each chunk was due."""

    streams = (AMPLIFIER.infos[0],)

    def __init__(self) -> None:
        self.sent: list[float] = []  # when each chunk was due
        self._start: float | None = None

    def read(self, timeout: float) -> list[Chunk]:
        """Sleep until the next chunk is due, and return it."""
        self._start = self._start or time.perf_counter()
        first = len(self.sent) * CHUNK
        timestamps = self._start + (first + np.arange(CHUNK)) / SFREQ
        time.sleep(max(timestamps[-1] - time.perf_counter(), 0))
        self.sent.append(timestamps[-1])
        return [Chunk(0, NOISE[first % len(NOISE) :][:CHUNK], timestamps)]


def one_round(folder: Path, model: Path, view: View) -> tuple[list[float], float | None]:
    """Seconds from when each chunk was due to its decision, and the console's frames a second."""
    amplifier = Timed()
    heard: list[tuple[int, float]] = []  # for each decision: the samples that it had seen, and when it came
    cue = [{"type": "arrow", "direction": "{side}"}, {"type": "feedback"}]
    loop = {"name": "cues", "routines": "cue", "conditions": {"side": ["left", "right"]}, "trials": N_TRIALS}
    settings = {
        "signals": {"sources": [amplifier]},
        "screen": {"fullscreen": False},
        "decoder": {"model": str(model)},
        "routines": {"cue": {"seconds": 4, "marker": "{side}", "components": cue}},
        "loops": [loop | {"feedback": True}],
    }

    def hear(decision: Decision) -> None:
        heard.append((decision.seen["eeg"], time.perf_counter()))

    def frames() -> np.ndarray:
        state = json.loads((folder / "probe.json").read_text()) if view == "console" else {"n_frames": 0, "at": 0}
        return np.array([state["n_frames"], state["at"]])

    mode = Mode(view=view, simulate=False, virtual=False)
    session = Session(Study(settings, 0), new_files(folder, view, in_new_folder=True), mode, None, no_progress)
    session.observers.listeners.append(hear)
    with session.running() as controller:
        time.sleep(5)
        first = len(heard)
        before = frames()
        controller.do("feedback")
        timed = heard[first:]
        n_frames, seconds = frames() - before
    skipped = len(amplifier.sent) - max(seen for seen, _ in heard) // CHUNK  # before the decoder started
    latencies = [decided - amplifier.sent[skipped + seen // CHUNK - 1] for seen, decided in timed]
    return latencies, n_frames / seconds if seconds else None


def main() -> None:
    """Measure in turns with and without the console, and print the comparison."""
    print(machine())
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if not has_display():
            os.environ |= stack.enter_context(virtual_desktop(folder, SIZE)).environment
        os.environ |= {"CONSOLE_PROBE": str(folder / "probe.json"), "CONSOLE_PROBE_MS": "1000"}
        link.MODULE = "tests.support.console_probe"
        model = AMPLIFIER.model(folder, "auto")
        rates = []
        latencies: dict[View, list[float]] = {"none": [], "console": []}
        for _ in range(N_ROUNDS):
            for view, pooled in latencies.items():
                round_latencies, rate = one_round(folder, model, view)
                pooled += round_latencies
                if rate:
                    rates.append(rate)
    figures = {view: 1000 * np.percentile(pooled, (50, 99)) for view, pooled in latencies.items()}
    for view, (usual, worst) in figures.items():
        print(f"{view:8} {len(latencies[view])} decisions: median {usual:.2f} ms, 99th percentile {worst:.2f} ms")
    print(f"Ratio at the 99th percentile: {figures['console'][1] / figures['none'][1]:.2f}")
    print(f"The console drew {np.mean(rates):.1f} frames a second, and {min(rates):.1f} in its slowest round.")


if __name__ == "__main__":
    main()
