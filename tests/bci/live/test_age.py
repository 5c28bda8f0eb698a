"""A live decision is flagged when it is old, and only then, whatever the sender's clock does."""

from dataclasses import replace

import numpy as np
import pytest

from bci.live.age import OLD
from tests.bci.live.stepping import recorded_decisions, stepped_run
from tests.support.builders import rows


def turns(start, stop, step=0.05):
    return np.arange(start, stop, step)


def are_old(run):
    return np.array([OLD in decision.flags for decision in run.heard])


def restamped(streams, clock_of):
    return [replace(stream, timestamps=clock_of(stream.timestamps)) for stream in streams]


@pytest.mark.parametrize("shift", [0.0, 0.4, -2.5, 30.0, -5000.0, 1.7e9])
def test_after_a_suspension_the_old_decisions_are_flagged_and_no_others(small, tmp_path, caplog, shift):
    streams = restamped(small.streams, lambda times: times + shift)
    moments = [*turns(0, 5), *turns(75, 75.1, 0.005), *turns(75.1, 78)]
    arrivals = [stream.timestamps for stream in small.streams]
    run = stepped_run(small, streams, tmp_path / "a.xdf", moments, arrivals=arrivals, most=256)
    ages = np.array(run.moments) - [decision.time - shift for decision in run.heard]
    assert are_old(run)[ages > 1.1].all() and not are_old(run)[ages < 0.9].any()
    assert run.pipeline.ages.n_old == are_old(run).sum() > 1000
    assert [OLD in message for message in caplog.messages] == [True]
    assert [event["cause"] for event in run.log if event["event"] == "old"] == ["input"]
    without_flag = [replace(d, flags=tuple(flag for flag in d.flags if flag != OLD)) for d in run.heard]
    assert without_flag == recorded_decisions(tmp_path / "a.xdf")


def test_the_trials_in_a_backlog_are_decided_though_the_source_is_read_a_moment_later(small, tmp_path):
    arrivals = [np.where((s.timestamps > 5) & (s.timestamps < 30.2), 30.2, s.timestamps) for s in small.streams]
    run = stepped_run(small, small.streams, tmp_path / "a.xdf", [*turns(0, 5), *turns(30, 32)], arrivals=arrivals)
    assert [decision.label == decision.cue for decision in run.pipeline.finals] == [True] * 6


@pytest.mark.parametrize(("suspended_at", "kept_from"), [(5, 0), (1, 0), (5, 40)])
def test_what_a_sender_has_kept_during_a_long_suspension_is_not_taken_for_a_leap_of_its_clock(
    small, tmp_path, caplog, suspended_at, kept_from
):
    eeg, cues = small.streams
    eeg = rows(eeg, (eeg.timestamps < suspended_at - 0.2) | (eeg.timestamps > kept_from))  # its buffer may overflow
    moments = [*turns(0, suspended_at), *turns(90, 90.1, 0.005), *turns(90.1, 97)]
    run = stepped_run(small, [cues, eeg], tmp_path / "a.xdf", moments, is_retimed=True)
    assert [decision.onset for decision in run.pipeline.finals] == cues.timestamps[:19].tolist()
    assert all(decision.label == decision.cue for decision in run.pipeline.finals[8:])
    assert all((OLD in d.flags) == (d.time < 89) for d in run.heard if 40 < d.time < 88 or d.time > 90)
    assert len(caplog.messages) == 1


@pytest.mark.parametrize(
    "arrival_of",
    [
        pytest.param(lambda times: times + 2.5, id="a steady delay"),
        pytest.param(lambda times: np.ceil(times / 0.7) * 0.7, id="bursts"),
        pytest.param(lambda times: times * 2, id="a slow replay"),
        pytest.param(lambda times: times / 50, id="a fast replay"),
    ],
)
def test_a_sender_with_habits_gives_no_old_decisions(small, tmp_path, arrival_of):
    arrivals = [arrival_of(stream.timestamps) for stream in small.streams]
    run = stepped_run(small, small.streams, tmp_path / "a.xdf", turns(0, min(arrivals[0][-1], 15)), arrivals=arrivals)
    assert len(run.heard) > 100 and not are_old(run).any()


def test_a_sender_that_is_always_far_behind_gives_only_old_decisions(small, tmp_path):
    arrivals = [stream.timestamps + 8 for stream in small.streams]
    run = stepped_run(small, small.streams, tmp_path / "a.xdf", turns(8, 20), arrivals=arrivals)
    assert len(run.heard) > 100 and are_old(run).all()


def test_a_delay_that_grows_for_good_is_flagged_at_first_and_then_taken_as_usual(small, tmp_path):
    arrivals = [stream.timestamps + 2 * (stream.timestamps > 3) for stream in small.streams]
    run = stepped_run(small, small.streams, tmp_path / "a.xdf", turns(0, 14), arrivals=arrivals)
    flagged = np.array(run.moments)[are_old(run)]
    assert flagged[0] == pytest.approx(5, abs=0.2) and flagged[-1] == pytest.approx(10, abs=0.2)


def test_at_another_speed_age_is_counted_in_real_seconds(small, tmp_path):
    moments = [*turns(0, 20, 5), *turns(60, 70, 5)]  # 0.25 s apart, and then away for 2.25 s
    run = stepped_run(small, small.streams, tmp_path / "a.xdf", moments, speed=20, most=100_000)
    flagged = [decision.time for decision in run.heard if OLD in decision.flags]
    assert flagged[0] == pytest.approx(15, abs=0.1) and flagged[-1] == pytest.approx(40, abs=0.1)
