"""Giving a session another number of calibration trials than its file has."""

import math
from collections import Counter
from collections.abc import Sequence

from bci.config.schema import SessionSettings
from bci.errors import InputError
from bci.spelling import option
from paradigms.plan import Trial, phase_of, steps_of
from paradigms.schema.base import fold
from paradigms.schema.routines import MAX_TRIALS, Loop


def _with_trials(loop: Loop, n_trials: int, n_planned: int) -> Loop:
    """A loop with ``n_trials`` in place of ``n_planned``. It keeps its breaks where blocks of equal size allow that."""
    most_blocks = math.ceil(n_trials * loop.blocks / n_planned) if loop.blocks > 1 else 1
    blocks = max(number for number in range(1, most_blocks + 1) if n_trials % number == 0)
    return loop.model_copy(update={"trials": n_trials // blocks, "blocks": blocks})


def with_calibration_of(n_trials: int, settings: SessionSettings, trials: Sequence[Trial]) -> SessionSettings:
    """The settings with ``n_trials`` before the feedback, where they plan ``trials``.

    The loops that send the decoder's markers share them in proportion. Others, such as a baseline, stay as they are.
    """
    keyword = option("calibration_trials")
    if isinstance(n_trials, bool) or not isinstance(n_trials, int) or not 0 <= n_trials <= MAX_TRIALS:
        raise InputError(f"{keyword} must be a whole number from 0 to {MAX_TRIALS}, got {n_trials}.")
    cues = {fold(marker) for marker in settings.decoder.classes}
    calibration = [trial for trial in phase_of(trials, False) if trial.number]
    cueing = {trial.loop for trial in calibration for step in steps_of([trial]) if cues & set(map(fold, step.markers))}
    planned = Counter(trial.loop for trial in calibration if trial.loop in cueing)
    if not planned:
        raise InputError(f"{keyword} is for a loop without feedback that sends decoder.classes, and there is none.")
    loops = []
    n_left = n_trials
    for loop in settings.loops:
        if loop.name not in planned:
            loops.append(loop)
            continue
        share = round(n_left * planned[loop.name] / planned.total())
        n_left -= share
        n_planned = planned.pop(loop.name)
        if share:
            loops.append(_with_trials(loop, share, n_planned))
    if not loops:
        raise InputError(f"With {option('calibration_trials', 0)} this session would have nothing to do. Raise it.")
    return settings.model_copy(update={"loops": tuple(loops)})
