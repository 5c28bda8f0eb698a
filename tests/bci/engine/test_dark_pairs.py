"""fNIRS pairs that go dark, from training to the replay of a session."""

from dataclasses import replace

import numpy as np
import pytest

import bci
from bci.engine.core import Engine
from bci.engine.revisions import REVISIONS
from bci.offline.player import play
from drivers.files import read_recording
from tests.support.builders import (
    DATA,
    all_right,
    columns,
    copied,
    dataset,
    decisions,
    engine_for,
    finals,
    fit,
    reloaded,
    trained,
    write_xdf,
)
from tests.support.references.planted_fnirs import planted_fnirs

TEST = planted_fnirs(8, seed=1, scalp=0.3, response=2)[:2]


@pytest.fixture(scope="module")
def model():
    return trained(planted_fnirs(scalp=0.3, response=2), "a,b")


def darkened(streams, pairs, start, stop=np.inf):
    light, *others = copied(streams)
    is_dark = (light.timestamps >= start) & (light.timestamps < stop)
    light.samples[np.ix_(is_dark, [channel.pair in pairs for channel in light.info.channels])] /= 500
    return [light, *others]


def as_density(streams, scale=1):
    light, *others = streams
    info = replace(light.info, channels=tuple(replace(channel, type="od") for channel in light.info.channels))
    return [replace(light, info=info, samples=-scale * np.log(light.samples)), *others]


def without_record_of_training(model):
    (branch,) = model.branches
    front = replace(branch.front, n_short=0, usual_light=None, covariance=None)
    return replace(model, branches=(replace(branch, front=front),))


@pytest.mark.parametrize("is_old", [False, True])
@pytest.mark.parametrize("start", [0, 31])
@pytest.mark.parametrize("pairs", [["S2_D2"], ["S5_D5"], ["S3_D3", "S5_D5"]])
def test_dark_pairs_are_named_within_three_seconds_and_the_others_decide(model, pairs, start, is_old):
    made = decisions(without_record_of_training(model) if is_old else model, darkened(TEST, pairs, start))
    for decision in made:
        if decision.time >= start + 3:
            assert decision.left_out == dict.fromkeys(pairs, "dark")
            assert "fnirs:bad-pairs" in decision.flags
    assert [decision.label == decision.cue for decision in made if decision.final] == [True] * 8


def test_with_too_little_left_it_abstains_and_names_the_pairs(model):
    last = finals(model, darkened(TEST, ["S0_D0", "S1_D1"], 31))[-1]
    assert (last.label, last.flags, set(last.left_out)) == (None, ("fnirs:no-light",), {"S0_D0", "S1_D1"})


def test_earlier_rules_leave_nothing_out(model):
    streams = darkened(TEST, ["S2_D2"], 31)
    engine = Engine(model, [stream.info for stream in streams], engine_for(model, streams).inputs, REVISIONS[2])
    assert not any(decision.left_out or "fnirs:bad-pairs" in decision.flags for decision in play(engine, streams))


def test_a_cap_may_lack_a_few_pairs_but_not_many(model):
    lacking = [columns(TEST[0], [0, 1, 2, 3, 4, 5, 10, 11]), TEST[1]]
    assert all_right(model, lacking)
    assert finals(model, lacking)[0].left_out == {"S3_D3": "absent", "S4_D4": "absent"}
    with pytest.raises(bci.InputError, match="absent from stream"):
        finals(model, [columns(TEST[0], list(range(4, 12))), TEST[1]])


def test_the_operator_drops_a_pair_by_name(model):
    engine = engine_for(model, TEST)
    engine.drop_channels(["s2-d2"])
    assert all(decision.left_out == {"S2_D2": "dropped"} for decision in play(engine, TEST))


@pytest.mark.parametrize("start", [0, 150])
def test_a_pair_that_is_dark_in_training_is_left_out_with_a_note(start):
    notes = []
    model = fit(dataset(darkened(planted_fnirs(), ["S2_D2"], start)), notes=notes)
    assert "Left out as dark, frozen or saturated: S2_D2." in notes
    assert "S2_D2 760" not in model.branches[0].channels


def test_a_pair_that_is_briefly_dark_in_training_does_not_spoil_the_model(model):
    briefly = trained(darkened(planted_fnirs(scalp=0.3, response=2), ["S0_D0"], 100, 130), "a,b")
    assert briefly.branches[0].classifier.spread == pytest.approx(model.branches[0].classifier.spread, rel=0.4)


def test_optical_density_is_watched_unless_its_scale_is_unknown():
    natural = trained(as_density(planted_fnirs()), "a,b")
    assert finals(natural, as_density(darkened(TEST, ["S2_D2"], 31)))[-1].left_out == {"S2_D2": "dark"}
    in_thousandths = trained(as_density(planted_fnirs(), 1000), "a,b")
    assert not any(decision.left_out for decision in decisions(in_thousandths, as_density(TEST, 1000)))


@pytest.mark.slow
def test_a_session_with_dark_pairs_replays_without_a_mismatch(model, tmp_path):
    reloaded(model, tmp_path)
    source = write_xdf(tmp_path / "in.xdf", darkened(TEST, ["S2_D2", "S5_D5"], 31, 70))
    made = []
    bci.decode(
        tmp_path / "saved.model", f"file:{source}", speed=80, record=tmp_path / "live.xdf", on_decision=made.append
    )
    assert {"S2_D2": "dark", "S5_D5": "dark"} in [decision.left_out for decision in made]
    assert not made[-1].left_out
    assert bci.replay(tmp_path / "live.xdf", tmp_path / "saved.model", verify=True, exact=True)["n_mismatches"] == 0


@pytest.mark.slow
def test_on_another_day_real_pairs_are_kept_until_they_go_dark():
    files = sorted((DATA / "fnirs-homer3-tapping" / "subj3").glob("*.nirs"))
    if not files:
        pytest.skip("the public recordings are absent")
    other_day, training = (read_recording(str(file)).streams for file in files)
    model = fit(dataset(training, classes="1=tap", rest_after=18))
    branch = model.branches[0]
    pairs = [branch.channels[2 * pair].split()[0] for pair in (0, branch.front.shorts[0])]
    for decision in decisions(model, darkened(other_day, pairs, 200)):
        if not 200 <= decision.time < 203:
            assert decision.left_out == dict.fromkeys(pairs if decision.time > 200 else (), "dark")
