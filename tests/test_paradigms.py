from collections import Counter
from itertools import groupby

import numpy as np
import pytest

from paradigms import motor_imagery
from paradigms.runner import CueRunner, Feedback
from paradigms.timeline import balanced_order, schedule


class Stage:
    """A clock that always wakes 7 ms late, a screen and a marker sink."""

    def __init__(self):
        self.time, self.scenes, self.markers = 100.0, [], []

    def now(self):
        return self.time

    def wait_until(self, time):
        self.time = max(self.time, time) + 0.007

    def show(self, scene):
        self.scenes.append(scene)

    def mark(self, label, time):
        self.markers.append((label, time))


@pytest.mark.parametrize("n_trials", [1, 7, 40, 1000])
@pytest.mark.parametrize("seed", range(5))
def test_orders_are_balanced_without_long_runs(n_trials, seed):
    order = balanced_order(("a", "b"), n_trials, 3, np.random.default_rng(seed))
    assert len(order) == n_trials and abs(Counter(order)["a"] - Counter(order)["b"]) <= 1
    assert max(len(list(run)) for _, run in groupby(order)) <= 3


def test_lateness_does_not_add_up():
    stage, steps = Stage(), motor_imagery.block(20, np.random.default_rng(0), feedback=True)
    CueRunner(stage, stage, stage.mark).run(steps)
    assert [label for label, _ in stage.markers] == [step.marker for step in steps]
    late = [time - 100 - onset for (_, time), (onset, _) in zip(stage.markers, schedule(steps), strict=True)]
    assert min(late) >= 0 and max(late) < 0.015


@pytest.mark.parametrize(("answer", "outcome"), [("same", "hit"), ("other", "miss"), (None, "undecided")])
def test_feedback_shows_this_trials_answer_and_never_the_last_one(answer, outcome):
    stage = Stage()

    def feedback():
        cue, onset = next(marker for marker in stage.markers if marker[0] in motor_imagery.CLASSES)
        return Feedback(onset, cue if answer == "same" else answer, 0.4, stage.time > onset + 11)

    CueRunner(stage, stage, stage.mark, feedback).run(motor_imagery.block(2, np.random.default_rng(0), feedback=True))
    first, second = ([s for s in stage.scenes if f"trial {n}" in s.status] for n in (1, 2))
    assert {scene.lean for scene in first} == ({None, 0.4} if answer else {None})
    assert [scene.outcome for scene in first[-2:]] == [None, outcome]
    assert all(scene.lean is None and scene.outcome is None for scene in second)
