"""From the newest sample to the changed pixel: a real session's feedback bar, as the X server holds it.

An amplifier sends 64 channels at 512 Hz over LSL. The session records them, decodes them with the default decoder,
and has its console and the participant's window open on a virtual desktop of 1920 x 1080. Another process watches one
row of that desktop's memory. Each decision is timed from when its last chunk left the amplifier until the bar's end is
where that decision puts it. Linux only.
"""

import math
import multiprocessing
import os
import shutil
import time
from dataclasses import replace
from itertools import pairwise
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from bci.common import no_progress
from bci.config.imagery import motor_imagery
from bci.config.study import Study
from bci.engine.stream_selection import picks_for
from bci.session.builder import Mode, Session
from bci.session.filing.files import new_files
from bci.ui.viewer import stored_decisions
from benchmarks.amplifier import Amplifier
from benchmarks.common import Target
from decoders.model_file import load_model, model_bytes
from drivers.files import read_recording
from tests.support.desktop import PROGRAMS, Desktop, virtual_desktop

SIZE = (1920, 1080)
N_TRIALS = 12
# Decisions count from so long after the cue, by when the first window is full, until the next scene is being made.
FIRST_SECONDS = 1.5
LAST_SECONDS = 9.85
BAR_ROW = round(SIZE[1] * (0.5 + 0.26))  # through the middle of the bar
BAR_PIXELS = 480 * SIZE[1] / 1000  # from its middle to either end
LOOK_SECONDS = 0.0005  # between two looks at that row
LONGEST_SECONDS = 0.5  # a decision that has not appeared by then never did
TOLERANCE = 1.0  # pixels, for the smoothed end of the bar
LEAST_MOVE = 3.0  # pixels by which a decision has to differ from the one before, to be told from it
MIDDLE_PIXELS = 6.0  # a shorter bar is hidden by the mark in the middle


def bar_end(row: np.ndarray) -> float:
    """Where the blue bar ends in a ``row`` (width, 3) of RGB pixels, from the middle. NaN if there is no bar."""
    is_blue = row[:, 2].astype(int) - row[:, 0] > 80
    columns = np.flatnonzero(is_blue) - len(row) / 2
    if not len(columns):
        return math.nan
    return float(columns[-1] + 1 if columns[-1] > 0 else columns[0])


def watch(display: str, folder: Path, parent: Connection) -> None:
    """Note the time and the bar's end whenever its row of pixels changes, and send them when the parent asks."""
    row = Desktop(display, folder, SIZE).pixels[BAR_ROW]
    green = row[:, 1]
    before = b""
    changes = []
    parent.send("ready")
    while not parent.poll(0):
        seen = green.tobytes()
        if seen != before:
            before = seen
            changes.append((time.perf_counter(), bar_end(row.copy())))
        time.sleep(LOOK_SECONDS)
    parent.send(changes)


def lively_model(folder: Path) -> Path:
    """The amplifier's default model, with each window decided alone and mildly.

    The work for a hop stays the same. But the bar then jumps at most hops, to a place that the recording's decisions
    give, so every change on the screen can be traced to its decision.
    """
    amplifier = Amplifier()
    model = load_model(amplifier.model(folder, "auto"))
    (branch,) = model.branches
    eeg, _ = amplifier.noise()
    extractor = branch.front.start(np.array(picks_for(branch, amplifier.infos[0])))
    hops = extractor.process(eeg, np.arange(len(eeg)) / amplifier.sfreq)
    scores = branch.classifier.score(hops)[hops.flags == 0]
    reliability = 1 / float(np.std(scores[:, 1] - scores[:, 0]))
    lively = replace(
        branch,
        span=replace(branch.span, averages=False),
        reliability=np.full(branch.span.n_steps, reliability),
        free_reliability=reliability,
    )
    path = folder / "lively.model"
    path.write_bytes(model_bytes(replace(model, branches=(lively,))))
    return path


def run_session(folder: Path, model: Path, stream: str, n_trials: int) -> dict[str, Any]:
    """Run the feedback of the motor-imagery paradigm, with short rests, and give the session's result."""
    settings = motor_imagery(0, n_trials)
    settings["signals"] = {"sources": [f"lsl:{stream}"]}
    settings["decoder"] = {"model": str(model)}
    for routine in ("feedback", "fixation", "rest"):
        settings["routines"][routine]["seconds"] = [0.5, 1]
    files = new_files(folder, "pixel", in_new_folder=True)
    session = Session(Study(settings, 0), files, Mode(view="console", simulate=False, virtual=False), None, no_progress)
    with session.running() as controller:
        controller.do("check")
        controller.do("feedback")
    return session.result


def expected_moves(result: dict[str, Any]) -> list[tuple[float, float]]:
    """The time of each decision that should visibly move the bar, and where the bar should then end."""
    decisions, _ = stored_decisions(read_recording(result["recording"]))
    moves = []
    for onset in {decision.onset for decision in decisions if decision.onset is not None}:
        ends = []
        for decision in decisions:
            if decision.label and onset + FIRST_SECONDS < decision.time < onset + LAST_SECONDS:
                lean = decision.probabilities["right"] - decision.probabilities["left"]
                ends.append((decision.time, BAR_PIXELS * lean))
        for (_, before), (decided, end) in pairwise(ends):
            if abs(end - before) > LEAST_MOVE and abs(end) > MIDDLE_PIXELS:
                moves.append((decided, end))
    return moves


def delays_ms(moves: list[tuple[float, float]], sent: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """For each move, the time from its newest chunk until the screen showed it. Infinite if it never did."""
    change_times, ends = changes.T
    delays = []
    for decided, end in moves:
        since_sent = change_times - sent[np.abs(sent - decided).argmin()]
        shows_it = (since_sent > 0) & (since_sent < LONGEST_SECONDS) & (np.abs(ends - end) <= TOLERANCE)
        delays.append(since_sent[shows_it].min(initial=math.inf))
    return 1000 * np.array(delays)


def pixel(folder: Path, n_trials: int = N_TRIALS) -> list[Target]:
    """Measure the time from the newest sample to the changed pixel."""
    missing = [program for program in PROGRAMS if not shutil.which(program)]
    if missing:
        print(f"Skipped: the virtual desktop needs {', '.join(missing)}.")
        return []
    model = lively_model(folder)
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    with (
        virtual_desktop(folder, SIZE) as desktop,
        mock.patch.dict(os.environ, desktop.environment),
        Amplifier().served() as served,
    ):
        watcher = context.Process(target=watch, args=(desktop.environment["DISPLAY"], folder, theirs), daemon=True)
        watcher.start()
        theirs.close()
        ours.recv()  # "ready"
        result = run_session(folder, model, served.name, n_trials)
        ours.send("stop")
        changes = np.array(ours.recv())
        watcher.join()
    delays = delays_ms(expected_moves(result), np.array(served.sent), changes)
    shown = delays[np.isfinite(delays)]
    print(
        f"{len(shown)} of {len(delays)} moves of the bar were shown: median {np.median(shown):.1f} ms, "
        f"99th percentile {np.percentile(shown, 99):.1f} ms, longest {shown.max():.1f} ms"
    )
    median, tail = np.percentile(delays, [50, 99], method="higher")  # a move that was never shown counts as late
    return [
        Target("Newest sample to pixel, median in ms", median, most=17),
        Target("Newest sample to pixel, 99th percentile in ms", tail, most=34),
    ]
