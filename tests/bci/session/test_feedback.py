"""Feedback in a session: it moves throughout the task, a decision wakes it, and it is never old."""

import math
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

import bci
from bci.config.imagery import motor_imagery
from bci.config.loader import Folder
from bci.engine.decision import Decision
from bci.live.age import OLD
from bci.session.stimuli.feedback import FeedbackSource, result_routines
from paradigms import Arrow, Feedback, Loop, Outcome, Routine
from paradigms.plan import plan
from paradigms.run.ports import TrialRecord
from tests.support.cueing import flatten_electrode, running, table

BAR = Feedback()


def trial_of(**routines):
    loop = Loop(name="test", routines=list(routines), feedback=True)
    return plan(routines, [loop], Folder("", []), [0])[0]


def watched_session(settings, folder):
    """Run the feedback on a virtual clock. Gives the result, and each scene as it came on or changed, with its time."""
    shown = []
    with running(settings, folder) as (controller, session):
        parts = controller.parts
        for mirrors in (parts.outputs.screen.scene_mirrors, parts.outputs.screen.feedback_mirrors):
            mirrors.append(lambda scene: shown.append((parts.runtime.now(), scene)))
        controller.do("feedback")
    return session.result, shown


def has(scene, kind):
    return any(isinstance(part, kind) for part, _ in scene.items)


@pytest.mark.slow
@pytest.mark.parametrize("modality", ["eeg", None])
def test_the_bar_moves_throughout_the_task_and_the_outcome_is_the_final_decisions(hybrid, modality, tmp_path):
    settings = motor_imagery(0, 2) | {"decoder": {"model": str(hybrid.path), "modality": modality}}
    settings["simulation"] = {"skill": 0.5, "session": 2}
    result, shown = watched_session(settings, tmp_path)
    finals = []
    replayed = bci.replay(
        result["recording"], result["model"], verify=True, on_decision=lambda made: made.final and finals.append(made)
    )
    assert replayed["n_mismatches"] == 0 and len(finals) == 2
    for row, final in zip(table(result["trials"]), finals, strict=True):
        onset = final.onset
        bars = [(time - onset, scene.feedback) for time, scene in shown if has(scene, Feedback) and scene.feedback]
        bars = [(time, state.probabilities["left"]) for time, state in bars if state.label and 0 < time < 10]
        moves = [time for (_, before), (time, after) in pairwise(bars) if after != before]
        assert np.diff([1.5, *moves, 10]).max() < 0.2
        assert float(row["p_left"]) == final.probabilities["left"]
        if modality:
            assert final.time - onset == pytest.approx(3.5, abs=0.07)
        rests = [scene.feedback for time, scene in shown if has(scene, Outcome) and 10 <= time - onset < 18]
        assert {state.outcome for state in rests} - {None} == {"hit" if final.label == final.cue else "miss"}
        assert rests[-1].probabilities == final.probabilities


@pytest.mark.slow
def test_without_a_flat_and_an_excluded_electrode_the_bar_moves_and_the_table_names_both(hybrid, tmp_path, monkeypatch):
    flatten_electrode(monkeypatch, "Cz")
    settings = motor_imagery(0, 2) | {"decoder": {"model": str(hybrid.path), "modality": "eeg"}}
    settings |= {"signals": {"exclude": ["C3"]}, "simulation": {"skill": 3, "session": 2}}
    result, shown = watched_session(settings, tmp_path)
    for row in table(result["trials"]):
        assert sorted(row["left_out"].split()) == ["C3:dropped", "Cz:flat"] and row["label"]
    assert sum(bool(scene.feedback and scene.feedback.label) for _, scene in shown) > 2 * 8 * 16
    assert result["n_trials"] == 2 and sorted(result["left_out"]) == ["C3", "Cz"]
    assert bci.replay(result["recording"], result["model"], verify=True)["n_mismatches"] == 0


@pytest.mark.slow
def test_in_real_time_each_decision_wakes_the_cues_and_nothing_is_polled(hybrid, tmp_path):
    settings = motor_imagery(0, 1) | {"decoder": {"model": str(hybrid.path), "modality": "eeg"}}
    settings["routines"]["imagery"]["seconds"] = 200
    settings["loops"][0] |= {"before": [], "routines": ["imagery"]}
    with running(settings, tmp_path, virtual=False) as (controller, session):
        parts = controller.parts
        runtime = parts.runtime
        asked_seconds = []
        moves = set()

        def wait(until):
            """A wait that nothing but a wake ends."""
            if not parts.cues.is_stopping:
                asked_seconds.append(until - runtime.now())
                assert runtime._woken.wait(60)
                runtime._woken.clear()

        def count(scene):
            moves.add(scene.feedback.probabilities["left"])
            if len(moves) == 5:
                parts.cues.stop()

        runtime.wait = wait
        parts.outputs.screen.feedback_mirrors.append(count)
        parts.cues.run_phase(parts.study.trials)
    assert len(moves) >= 5 and min(asked_seconds) > 100
    assert bci.replay(session.result["recording"], session.result["model"], verify=True)["n_mismatches"] == 0


@pytest.mark.parametrize(
    ("later", "results"),
    [
        ({"go": (2, []), "more": (5, [BAR]), "rest": (2, [Outcome()])}, {"rest"}),
        ({"go": (4, [BAR]), "more": (5, [BAR]), "result": (2, [BAR, Outcome()])}, {"result"}),
        ({"go": (2.5, []), "result": (2, [BAR])}, {"result"}),
        ({"go": (1, [BAR]), "pause": (1, []), "result": (2, [BAR])}, {"pause", "result"}),
    ],
)
def test_a_task_may_span_routines_and_a_bar_after_it_shows_the_final_decision(later, results):
    routines = {name: Routine(seconds=seconds, components=parts) for name, (seconds, parts) in later.items()}
    trial = trial_of(cue=Routine(seconds=1, marker="left", components=[Arrow(direction="left")]), **routines)
    assert result_routines(trial, ["left"], 3.5) == results


@pytest.fixture
def source():
    """A source that follows a trial, with a clock that the test sets and a function that delivers a decision."""
    clock = SimpleNamespace(time=0.0)
    feedback = FeedbackSource(["left"], lambda: clock.time, lambda: None)
    feedback.follow(TrialRecord(trial_of(cue=Routine(seconds=9, marker="left", components=[BAR])), 0.0), math.inf)
    engine = SimpleNamespace(lead=SimpleNamespace(stale_after=0.75), branch_states=[])
    decision = Decision(
        time=2.0,
        label="left",
        probabilities={"left": 0.9, "right": 0.1},
        modalities={},
        flags=(),
        trial=0,
        onset=0.0,
        cue="left",
        final=False,
        seen={},
        cause="hop",
    )

    def deliver(**changes):
        feedback.add_decision(engine, replace(decision, **changes))
        return feedback.feedback_on(0.0)

    return SimpleNamespace(clock=clock, deliver=deliver, feedback_on=feedback.feedback_on)


def test_an_old_decision_moves_no_bar_but_still_gives_its_trial_the_outcome(source):
    assert source.deliver().probabilities == {"left": 0.9, "right": 0.1}
    old = source.deliver(flags=(OLD,))
    assert (old.label, old.probabilities, old.outcome) == (None, {"left": 0.5, "right": 0.5}, None)
    old_final = source.deliver(flags=(OLD,), final=True)
    assert (old_final.label, old_final.outcome) == (None, "hit")


def test_the_bar_empties_when_decisions_cease_and_comes_back_with_them(source):
    assert source.deliver().label == "left"
    source.clock.time = 0.8
    assert source.feedback_on(0.0).label is None
    assert source.deliver().label == "left"
