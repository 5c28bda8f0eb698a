from collections import Counter
from itertools import groupby, permutations

import numpy as np
import pytest

from paradigms import Arrow, Choice, Feedback, Fixation, Keys, Loop, Outcome, Routine, Text, Tone
from paradigms.order import draw_blocks
from paradigms.plan import timetable
from paradigms.run.ports import FeedbackState
from paradigms.schema.base import DesignError
from tests.support.cueing import Theatre

HANDS = {"hand": ["left", "right"]}
CUE = Routine(seconds=2, marker="{hand}", components=[Arrow(direction="{hand}")])
REST = Routine(seconds=(1, 2), marker="rest")


def once(*routines, **options):
    return Loop(name="test", routines=routines, **options)


def longest_run(order):
    return max(len(list(run)) for _, run in groupby(order))


@pytest.mark.parametrize("seed", range(40))
def test_orders_are_balanced_and_keep_their_limit_across_blocks(seed):
    rng = np.random.default_rng(seed)
    n_kinds, n_trials, n_blocks, limit = rng.integers((2, 1, 1, 2), (7, 60, 5, 4)).tolist()
    blocks = draw_blocks(range(n_kinds), n_trials, n_blocks, limit, rng)
    whole = [kind for block in blocks for kind in block]
    assert [len(block) for block in blocks] == [n_trials] * n_blocks and longest_run(whole) <= limit
    assert all(np.ptp(np.bincount(part, minlength=n_kinds)) <= 1 for part in (*blocks, whole))


def test_every_allowed_order_occurs_and_an_impossible_one_is_refused():
    rng, kinds = np.random.default_rng(0), [0, 0, 0, 0, 1, 1]
    drawn = {tuple(draw_blocks(kinds, 6, 1, 2, rng)[0]) for _ in range(200)}
    assert drawn == {order for order in permutations(kinds) if longest_run(order) <= 2}
    with pytest.raises(DesignError, match="max_repeats: 4 of a block's 6"):
        draw_blocks(kinds, 6, 1, 1, rng)


def test_a_seed_fixes_the_order_and_the_jitter():
    def markers(seed):
        theatre = Theatre()
        theatre.run({"cue": CUE, "rest": REST}, once("cue", "rest", conditions=HANDS, trials=200), seed=seed)
        return theatre.markers

    assert markers(1) == markers(1) != markers(2)
    rests = np.diff([time for _, time in markers(1)])[1::2]
    assert 1 <= rests.min() < 1.05 and 1.95 < rests.max() <= 2 and abs(rests.mean() - 1.5) < 0.07


@pytest.mark.parametrize(("lead", "most"), [(0, 0.0101), (0.1, 0.0031)])
def test_lateness_does_not_add_up_and_markers_carry_the_swaps_time(lead, most):
    theatre = Theatre(lead=lead, oversleep=0.007, delay=0.003)
    assert theatre.run({"cue": CUE, "rest": REST}, once("cue", "rest", conditions=HANDS, trials=100))
    planned = list(timetable(theatre.trials))
    late = [time - 100 - lead - onset for (_, time), (onset, _) in zip(theatre.markers, planned, strict=True)]
    assert 0.0029 < min(late) <= max(late) < most
    assert [time for _, time in theatre.markers] == [time for time, scene in theatre.scenes if scene.flash]


def test_after_a_stall_no_cue_is_rushed_and_the_slip_is_reported():
    theatre = Theatre()
    theatre.at(101, lambda: setattr(theatre, "time", 130.0))
    theatre.run({"cue": CUE}, once("cue", conditions=HANDS, trials=4))
    assert [time for _, time in theatre.markers] == [100, 130, 132, 134]
    assert [round(o.actual - o.scheduled) for record in theatre.records for o in record.onsets] == [0, 28, 0, 0]


def test_blocks_have_their_breaks_and_know_their_numbers():
    routines = {name: Routine(seconds=1, marker=name + " {block}/{blocks}") for name in ("in", "break", "out")}
    routines["trial"] = Routine(seconds=1, marker="{n} {trial}/{trials}")
    theatre, rounds = Theatre(), {"before": "in", "between": "break", "after": "out", "blocks": 2, "trials": 2}
    theatre.run(routines, once("trial", conditions={"n": ["a", "b", "c"]}, order="listed", **rounds))
    assert [label for label, _ in theatre.markers] == [
        "in 1/2",
        "a 1/4",
        "b 2/4",
        "break 1/2",
        "c 3/4",
        "a 4/4",
        "out 2/2",
    ]


def test_components_come_and_go_and_a_sound_alone_carries_the_marker():
    word = Text(text="{{x}}", start=0.5, seconds=1, marker="word")
    beats = Tone(every=0.75, seconds=0.6, marker="beat")
    theatre = Theatre(lead=0.1, delay=0.002)
    theatre.run({"one": Routine(seconds=2, marker="go", components=[word, beats])}, once("one"))
    assert theatre.since_start() == [("go", 0), ("beat", 0), ("word", 0.498), ("beat", 0.75), ("beat", 1.5)]
    shown = [(round(time - 100.102, 6), [part.text for part, _ in scene.items]) for time, scene in theatre.scenes]
    assert shown == [(0, []), (0.5, ["{x}"]), (1.5, []), (2, [])]
    assert theatre.sounds[-1][2] == pytest.approx(102.1)  # cut where its routine ends


@pytest.mark.parametrize("lead", [0, 0.1])
def test_a_key_ends_its_routine_and_is_timed_from_the_swap(lead):
    theatre = Theatre(lead=lead, delay=0.01)
    for key, time in (("j", 100.005), ("x", 100.5), ("j", 101.01 + lead), ("f", 101.02 + lead)):
        theatre.press(key, time)
    ask = Routine(marker="ask", components=[Keys(keys=["f", "J"], correct="j"), Tone(start=3)])
    theatre.run({"ask": ask, "rest": REST}, once("ask", "rest"))
    assert theatre.since_start() == [("ask", 0), ("key:j", 1), ("rest", 1.01 + lead)] and not theatre.sounds
    assert theatre.records[0].status == "complete"
    assert [(window.answer, round(window.seconds, 6)) for window in theatre.records[0].responses] == [("j", 1)]


@pytest.mark.parametrize(
    ("presses", "answers", "end"),
    [({"2": 101, "1": 103}, ["b", "c"], 3), ({"2": 101}, ["b", None], 19.9), ({"3": 101}, [None], 19.9)],
)
def test_choices_are_asked_in_turn_within_one_time_limit(presses, answers, end):
    theatre = Theatre(lead=0.1)
    for key, time in presses.items():
        theatre.press(key, time + 0.1)
    both = [Choice(name="first", options=["a", "b"]), Choice(name="second", options=["c", "d"])]
    theatre.run({"ask": Routine(seconds=20, marker="ask", components=both), "rest": REST}, once("ask", "rest"))
    assert [window.answer for window in theatre.records[0].responses] == answers
    assert theatre.since_start()[-1] == ("rest", pytest.approx(end + 0.1))


def test_a_key_in_a_routines_last_moment_is_its_own_and_a_response_may_leave_it_running():
    theatre = Theatre(lead=0.1)
    theatre.press("space", 101.08)
    theatre.press("space", 102.5)
    theatre.run({"ask": Routine(seconds=1, marker="ask", components=Keys(ends=False))}, once("ask", trials=3))
    assert [record.responses[0].answer for record in theatre.records] == ["space", None, "space"]
    assert [time for label, time in theatre.since_start() if label == "ask"] == [0, 1, 2]


@pytest.mark.parametrize("lead", [0, 0.1])
def test_a_paused_trial_starts_again_and_a_stop_keeps_what_was_done(lead):
    theatre = Theatre(lead=lead)
    theatre.set(103, paused=True)
    theatre.set(160, paused=False)
    theatre.set(163, stopped=True)
    assert not theatre.run({"cue": CUE}, once("cue", conditions=HANDS, trials=9, order="listed"))
    assert [label for label, _ in theatre.markers] == ["left", "right", "pause", "resume", "right", "left", "abort"]
    statuses = [(record.trial.number, record.status) for record in theatre.records]
    assert statuses == [(1, "complete"), (2, "interrupted"), (2, "complete"), (3, "interrupted")]
    assert theatre.markers[5][1] - theatre.markers[4][1] == pytest.approx(2)
    assert [part.text for part, _ in theatre.scenes[2][1].items] == ["Pause"]


def test_a_trial_whose_scene_never_came_on_is_not_complete():
    theatre = Theatre()
    theatre.at(101, lambda: setattr(theatre, "show", lambda scene, at, started: None))
    theatre.run({"cue": CUE}, once("cue", conditions=HANDS))
    assert [record.status for record in theatre.records] == ["complete", "unconfirmed"] and len(theatre.markers) == 1
    mute = Theatre()
    mute.play = lambda sound, at, until, started: None
    mute.run({"cue": Routine(seconds=1, components=Tone())}, once("cue"))
    assert mute.records[0].status == "unconfirmed"


def test_a_response_that_times_out_ends_only_a_routine_without_a_length():
    theatre = Theatre()
    routines = {"a": Routine(seconds=4, marker="a", components=Keys(seconds=1)), "rest": REST}
    theatre.run(routines | {"b": Routine(marker="b", components=Keys(seconds=1))}, once("a", "b", "rest"))
    assert theatre.since_start() == [("a", 0), ("b", 4), ("rest", 5)]


def test_an_error_still_hands_over_every_trial():
    theatre = Theatre(lead=0.1)
    theatre.at(102.2, lambda: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        theatre.run({"cue": CUE}, once("cue", conditions=HANDS))
    assert [record.status for record in theatre.records] == ["complete", "interrupted"]


def test_a_second_cue_in_a_trial_never_shows_the_first_ones_answer():
    theatre = Theatre(lead=0.1, classes=("left", "right"))
    theatre.feedback_on = lambda onset: (
        FeedbackState({"left": 1, "right": 0}, "left", "left", True) if onset < 101 else None
    )
    routines = {hand: Routine(seconds=2, marker=hand, components=Feedback()) for hand in ("left", "right")}
    theatre.run(routines, once("left", "right", feedback=True))
    assert all(scene.feedback is None for _, scene in theatre.scenes)
    assert [time < 102 for time, _ in theatre.updates] == [True]


def woken_by(decision_times, *components):
    """A trial of 3 s whose listener wakes the clock at these times, each with a new state. Gives its waits too."""
    theatre = Theatre(lead=0.1, classes=("left", "right"), feedback_wakes=True)
    states = [None]
    for number, time in enumerate(decision_times):
        state = FeedbackState({"left": 1 - number / 100, "right": number / 100}, "left", "left", False)
        theatre.at(time, lambda state=state: states.append(state))
    theatre.feedback_on = lambda onset: states[-1]
    waits = []
    wait = theatre.wait
    theatre.wait = lambda until: (waits.append(until), wait(until))
    theatre.run({"cue": Routine(seconds=3, marker="left", components=components)}, once("cue", feedback=True))
    return theatre, waits


def test_a_listener_that_wakes_the_clock_is_shown_at_once_and_never_polled():
    theatre, waits = woken_by([100.51, 100.52, 102.003], Feedback())
    assert [time for time, _ in theatre.updates] == [100.51, 100.52, 102.003]
    assert not [until for until in waits if 100.2 < until < 102.9]


def test_feedback_goes_on_while_a_scene_waits_for_its_swap_and_is_not_lost_in_it():
    theatre, _ = woken_by([100.5, 101.05], Feedback(), Text(text="Go on", start=1))
    times = [time for time, _ in theatre.updates]
    assert times == pytest.approx([100.5, 101.05, 101.1]) and theatre.updates[1][1] == theatre.updates[2][1]


def test_pips_keep_their_pace_between_decisions():
    theatre, _ = woken_by([100.3], Feedback(style="sound", start=1))
    assert [time for time, _, _ in theatre.sounds] == pytest.approx(101.1 + 0.25 * np.arange(8))


def with_feedback(answer, style, feedback=True):
    """Two trials, of which only the first gets a decision."""
    theatre = Theatre(classes=("left", "right"))
    probabilities = {"left": 0.75, "right": 0.25} if answer == "left" else {"left": 0.25, "right": 0.75}
    theatre.feedback_on = lambda onset: (
        FeedbackState(probabilities, answer, "left", theatre.time > 102.5) if onset == 100 else None
    )
    routines = {
        "cue": Routine(seconds=2, marker="{hand}", components=[Fixation(), Feedback(style=style)]),
        "rest": Routine(seconds=1, marker="rest", components=Outcome(style="sound" if style == "sound" else "text")),
    }
    theatre.run(routines, once("cue", "rest", conditions=HANDS, order="listed", feedback=feedback))
    return theatre


@pytest.mark.parametrize(("answer", "outcome"), [("left", "hit"), ("right", "miss"), (None, "undecided")])
def test_feedback_shows_this_trials_answer_and_never_the_last_one(answer, outcome):
    theatre = with_feedback(answer, "bar")
    assert [(time < 103, feedback.outcome) for time, feedback in theatre.updates] == [(True, None), (True, outcome)]
    assert [scene.feedback is None for _, scene in theatre.scenes] == [True, False, True, True, True]
    assert not with_feedback(answer, "bar", feedback=False).updates


def test_sound_feedback_rises_with_the_cued_class_and_an_abstention_is_silent():
    heard = {a: Counter(s.frequency for _, s, _ in with_feedback(a, "sound").sounds) for a in ("left", "right", None)}
    assert heard == {"left": {555: 8, 1320: 1}, "right": {392: 8, 165: 1}, None: {466: 1}}
    assert all(len(scene.items) <= 1 for _, scene in with_feedback("left", "sound").scenes)
