"""The auxiliary stream of an fNIRS model dies, and comes back."""

from types import SimpleNamespace

import numpy as np
import pytest

import bci
from bci.engine.core import Engine
from bci.engine.revisions import REVISIONS
from bci.offline.player import play
from decoders.model_file import load_model
from tests.bci.live.stepping import stepped_run
from tests.bci.training.test_fnirs_methods import planted_fnirs
from tests.support.builders import decisions, eeg_stream, engine_for, rows, write_xdf

DEAD = (35, 70)  # seconds. Trials begin at 8, 28, 48, 68, 88 and 108 s


def with_eeg(streams):
    """These streams, and EEG in which a channel is weaker after each cue."""
    cues = streams[1]
    samples = 10 * np.random.default_rng(0).standard_normal((int(streams[0].timestamps[-1] * 128), 6))
    for onset, label in zip(cues.timestamps, cues.samples[:, 0], strict=True):
        samples[int(onset * 128) : int((onset + 4) * 128), "ab".index(label)] *= 0.4
    return [*streams, eeg_stream(samples)]


@pytest.fixture(scope="module", params=["fnirs", "hybrid"])
def belted(request, tmp_path_factory):
    """A model that needs a respiration belt, and streams to test it on: fNIRS, cues, the belt and perhaps EEG."""
    folder = tmp_path_factory.mktemp("belted")
    extend = with_eeg if request.param == "hybrid" else list
    training = write_xdf(folder / "training.xdf", extend(planted_fnirs(24, breath=1)))
    bci.train(training, "a,b", folder / "m", decoder="hbt-area", scalp="tcca", aux="belt")
    streams = extend(planted_fnirs(6, seed=1, breath=1))
    return SimpleNamespace(path=folder / "m", model=load_model(folder / "m"), streams=streams)


def with_hole(streams, index, start, stop):
    times = streams[index].timestamps
    return [*streams[:index], rows(streams[index], (times < start) | (times > stop)), *streams[index + 1 :]]


def assert_decides_throughout(heard):
    meanwhile = [decision for decision in heard if DEAD[0] + 1.3 < decision.time < DEAD[1] - 2]
    assert np.diff([DEAD[0] + 1, *(decision.time for decision in meanwhile), DEAD[1] - 2]).max() < 0.8
    assert all("aux:stale" in d.flags and "fnirs" not in d.modalities for d in meanwhile)
    finals = [decision for decision in heard if decision.final]
    assert ["fnirs" in decision.modalities for decision in finals] == [True, False, False, False, True, True]
    assert all(decision.time < decision.onset + 14 for decision in finals)
    assert not any("aux:stale" in d.flags for d in heard if not DEAD[0] < d.time < DEAD[1] + 1)


@pytest.mark.slow
def test_it_is_warned_of_and_flagged_within_a_second_and_resumes(belted, tmp_path, caplog):
    warned = {}
    queued = []

    def look(pipeline, now):
        for message in caplog.messages:
            warned.setdefault(message, now)
        queued.append(len(pipeline._engine._joiner._waiting))

    streams = with_hole(belted.streams, 2, *DEAD)
    run = stepped_run(belted, streams, tmp_path / "a.xdf", np.arange(0, 122, 0.1), before=look)
    assert_decides_throughout(run.heard)
    about_belt = {message: time for message, time in warned.items() if "'body'" in message}
    assert ["is silent" in message for message in about_belt] == [True, False]
    assert min(about_belt.values()) < DEAD[0] + 1
    assert max(queued) < 10
    assert any("'body' was silent" in note for note in run.pipeline.notes())


@pytest.mark.slow
def test_plain_replay_does_not_fall_silent_either(belted):
    heard = decisions(belted.model, with_hole(belted.streams, 2, *DEAD))
    assert_decides_throughout(heard)
    assert (np.diff([decision.time for decision in heard]) >= 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("hole", [(-1, 1000), (20, 1000), (20, 21.5), (20, 24)])
def test_a_belt_that_never_comes_or_never_returns_or_only_stumbles(belted, tmp_path, hole):
    streams = with_hole(belted.streams, 2, *hole)
    run = stepped_run(belted, streams, tmp_path / "a.xdf", np.arange(0, 45, 0.1))
    assert np.diff([0, *run.moments, 45]).max() < 3
    for heard in (run.heard, decisions(belted.model, streams)):
        assert [decision.onset for decision in heard if decision.final and decision.time < 45][:2] == [8, 28]


@pytest.mark.slow
def test_a_belt_whose_samples_only_come_late_costs_no_fnirs(belted, tmp_path):
    arrivals = [stream.timestamps for stream in belted.streams]
    arrivals[2] = np.where((arrivals[2] > 12) & (arrivals[2] < 25), 25, arrivals[2])
    run = stepped_run(belted, belted.streams, tmp_path / "a.xdf", np.arange(0, 45, 0.1), arrivals=arrivals)
    assert "skipped" not in [event["event"] for event in run.log]
    assert ["fnirs" in decision.modalities for decision in run.pipeline.finals] == [False, True]


@pytest.mark.slow
def test_the_belt_does_not_pile_up_while_the_fnirs_is_dead(belted, tmp_path):
    held = []

    def look(pipeline, now):
        held.append(sum(len(times) for _, times in pipeline._engine._joiner._aux_chunks))

    streams = with_hole(belted.streams, 0, 5, 90)
    run = stepped_run(belted, streams, tmp_path / "a.xdf", np.arange(0, 122, 0.2), before=look)
    assert held[350] == held[440] > 0  # at 70 s and at 88 s
    assert not any("aux:stale" in decision.flags for decision in run.heard)
    assert "fnirs" in run.pipeline.finals[-1].modalities


@pytest.mark.slow
def test_earlier_rules_get_no_new_flag(belted):
    streams = with_hole(belted.streams, 2, *DEAD)
    inputs = engine_for(belted.model, streams).inputs
    engine = Engine(belted.model, [stream.info for stream in streams], inputs, REVISIONS[2])
    heard = list(play(engine, streams))
    assert heard and not any("aux:stale" in decision.flags for decision in heard)
