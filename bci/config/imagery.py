"""The motor-imagery paradigm at any length, for the demo and for the simulated participant's own cues."""

import itertools
from collections.abc import Iterator, Sequence
from tomllib import loads
from typing import Any

from bci.config.loader import Folder, paradigm_text, read_settings
from paradigms.plan import plan, steps_of, timetable


def motor_imagery(n_calibration: int, n_feedback: int) -> dict[str, Any]:
    """The tables of the motor-imagery session file, with so many trials. A loop with none is left out."""
    data = loads(paradigm_text("motor-imagery"))
    counts = (n_calibration, n_feedback)
    data["loops"] = [loop | {"trials": count} for loop, count in zip(data["loops"], counts, strict=True) if count]
    return data


def imagery_script(n_trials: int, seed: Sequence[int]) -> Iterator[tuple[float, str]]:
    """The time in seconds and the marker of each cue, in endless calibration blocks of ``n_trials``."""
    settings = read_settings(motor_imagery(n_trials, 0), [])
    start = 0.0
    for block in itertools.count():
        trials = plan(settings.routines, settings.loops, Folder("", []), (*seed, block))
        yield from ((start + onset, marker) for onset, marker in timetable(trials))
        start += sum(step.seconds for step in steps_of(trials))
