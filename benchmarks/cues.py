"""How late 200 cues are in real time, with the console open and the simulated participant being recorded.

It uses the desktop that it is run on. Without one it starts a virtual desktop, and then also watches the photodiode's
patch in that desktop's memory, from another process. With a sound device, 200 tones follow.
"""

import csv
import multiprocessing
import os
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from bci.common import no_progress
from bci.config.study import Study
from bci.session.builder import Mode, Session
from bci.session.filing.files import new_files
from bci.ui import has_display
from benchmarks.common import machine
from paradigms.schema.components import SOUND
from tests.support.desktop import Desktop, virtual_desktop

N_CUES = 200
SIZE = (1920, 1080)


def present(folder: Path, components: list[dict[str, Any]], medium: str) -> tuple[np.ndarray, np.ndarray, Any]:
    """Run a session of cues. Returns when each was due, its timestamp, and the session's result."""
    settings = {
        "screen": {"fullscreen": True, "photodiode": "bottom-left"},
        "routines": {"cue": {"seconds": [0.4, 0.6], "marker": "{side}", "components": components}},
        "loops": [{"name": "cues", "routines": ["cue"], "conditions": {"side": ["left", "right"]}, "trials": N_CUES}],
    }
    files = new_files(folder, medium, in_new_folder=True)
    mode = Mode(view="console", simulate=True, virtual=False)
    session = Session(Study(settings, 0), files, mode, None, no_progress)
    with session.running() as controller:
        controller.do("check")
        if medium != SOUND or controller.parts.outputs.sound.device_facts():
            controller.do("calibrate")
    with files.timing.open(newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["markers"]]
    scheduled, actual = (np.array([float(row[key]) for row in rows]) for key in ("scheduled", "actual"))
    return scheduled, actual, session.result


def watch(display: str, folder: Path, flashes: Any, done: Any) -> None:
    """Put the times at which the photodiode's patch lit up into the queue ``flashes``, once ``done`` is set."""
    pixel = Desktop(display, folder, SIZE).pixels[SIZE[1] - 20, 20]
    was_lit = True
    times = []
    while not done.is_set():
        is_lit = bool(pixel.min() == 255)
        if is_lit and not was_lit:
            times.append(time.perf_counter())
        was_lit = is_lit
        time.sleep(0.0005)
    flashes.put(times)


def report(title: str, scheduled: np.ndarray, actual: np.ndarray, frame_ms: float) -> None:
    """Print how late the cues were, in milliseconds."""
    errors = 1000 * (actual - scheduled)
    worst = np.percentile(np.abs(errors), 99)
    drift = np.polyfit(scheduled - scheduled[0], errors, 1)[0] * 60
    print(
        f"{title:28} {len(errors)} cues: median {np.median(errors):5.2f} ms, 99 % within {worst:5.2f} ms "
        f"({worst / frame_ms:.2f} frames), most {np.abs(errors).max():5.2f} ms, drift {drift:+.2f} ms a minute"
    )


def main() -> None:
    """Measure pictures, and then tones."""
    print(machine())
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        context = multiprocessing.get_context("spawn")
        flashes = context.Queue()
        done = context.Event()
        watcher = None
        if not has_display():
            os.environ |= stack.enter_context(virtual_desktop(folder, SIZE)).environment
            watcher = context.Process(target=watch, args=(os.environ["DISPLAY"], folder, flashes, done), daemon=True)
            watcher.start()
        picture: list[dict[str, Any]] = [
            {"type": "arrow", "direction": "{side}"},
            {"type": "text", "text": "{side} {trial}", "y": 0.25},
        ]
        scheduled, actual, result = present(folder, picture, "screen")
        done.set()
        frame_ms = result["timing"]["frame_ms"]
        print(f"A frame lasts {frame_ms:.1f} ms.", *result["notes"], sep="\n")
        report("Pictures, as stamped", scheduled, actual, frame_ms)
        if watcher:
            seen = np.array([flash for flash in flashes.get() if scheduled[0] - 0.1 < flash < scheduled[-1] + 0.3])
            report("Pictures, as the patch shows", scheduled, seen, frame_ms)
        scheduled, actual, result = present(folder, [{"type": "tone", "place": "{side}"}], SOUND)
        if len(scheduled):
            report("Tones, as stamped", scheduled, actual, frame_ms)
        else:
            print("No tones: there is no sound device.")


if __name__ == "__main__":
    main()
