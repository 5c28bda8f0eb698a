"""Decoding with electrodes that fail, are dropped or are absent, through the engine and the commands."""

import csv
from dataclasses import replace

import numpy as np
import pytest

import bci
from bci.engine.core import Engine
from bci.engine.revisions import REVISIONS
from bci.offline.player import play
from bci.recordings.timeline import on_one_timeline
from decoders.model_file import load_model, model_bytes
from drivers.files import read_recording
from tests.support.builders import columns, decisions, engine_for, finals, planted_cap, trained, write_xdf
from tests.support.spoiling import FAULTS, spoilt


@pytest.fixture(scope="module")
def model_path(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cap")
    bci.train(write_xdf(folder / "calibration.xdf", planted_cap()), "a,b", folder / "cap.model")
    return folder / "cap.model"


@pytest.fixture(scope="module")
def model(model_path):
    return load_model(model_path)


@pytest.mark.parametrize("fault", FAULTS)
def test_trials_are_decided_without_an_electrode_over_the_source(model, fault):
    eeg, cues = planted_cap(8, seed=1)
    results = finals(model, [spoilt(eeg, ["E2"], fault, 6), cues])
    assert [final.label for final in results] == [final.cue for final in results]
    assert results[0].left_out == {} and results[0].flags == ()
    assert all(list(final.left_out) == ["E2"] and final.flags == ("eeg:bad-channels",) for final in results[1:])


def test_with_half_of_the_cap_noisy_every_trial_abstains_and_says_why(model):
    eeg, cues = planted_cap(4, seed=1)
    names = [f"E{number}" for number in range(0, 15, 2)]
    for final in finals(model, [spoilt(eeg, names, "noise", 0), cues]):
        assert final.label is None and "eeg:too-few-channels" in final.flags and len(final.left_out) > 5


def test_under_the_earlier_rules_a_flat_electrode_is_still_an_abstention(model):
    eeg, cues = planted_cap(2, seed=1)
    streams = [spoilt(eeg, ["E2"], "nan", 0), cues]
    engine = Engine(model, [eeg.info, cues.info], {"eeg": 0, "markers": 1}, REVISIONS[2])
    results = [(d.label, d.flags, d.left_out) for d in play(engine, streams) if d.final]
    assert results == [(None, ("eeg:non-finite",), {})] * 2


def test_a_model_runs_on_a_cap_that_lacks_a_few_channels_and_refuses_one_that_lacks_many(model_path, tmp_path):
    eeg, cues = planted_cap(8, seed=1)
    smaller = write_xdf(tmp_path / "smaller.xdf", [columns(eeg, [14, 13, *range(3, 12), 1, 0]), cues])
    result = bci.replay(smaller, model_path)
    assert result["accuracy"] == 1 and list(result["left_out"]) == ["E2", "E12"]
    assert any("E12 (absent)" in note for note in result["notes"])
    with pytest.raises(bci.InputError, match=r"6 EEG channels that are absent.*E9"):
        bci.replay(write_xdf(tmp_path / "small.xdf", [columns(eeg, range(9)), cues]), model_path)


def test_an_older_csp_model_that_lacks_a_channel_is_to_be_trained_again():
    model = trained(planted_cap(), "a,b", decoder="csp")
    older = replace(model, branches=(replace(model.branches[0], cap_covariance=None),))
    with pytest.raises(bci.InputError, match=r"E14.*Train it again"):
        engine_for(older, [columns(planted_cap(1)[0], range(14))])


def test_replay_drops_a_channel_in_any_spelling_and_names_it_in_the_table(model_path, tmp_path):
    path = write_xdf(tmp_path / "test.xdf", planted_cap(4, seed=1))
    result = bci.replay(path, model_path, drop="e2., EEG E5-REF", decisions=tmp_path / "table.csv")
    assert result["accuracy"] == 1 and result["left_out"]["E5"]["reasons"] == ["dropped"]
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as table:
        assert {row["left_out"] for row in csv.DictReader(table)} == {"E2 (dropped), E5 (dropped)"}
    with pytest.raises(bci.InputError, match="no electrode or pair 'C3'"):
        bci.replay(path, model_path, drop="C3")


def test_a_drop_is_repeated_at_its_sample_whatever_the_chunks(model):
    eeg, _ = planted_cap(2, seed=1)
    live = engine_for(model, [eeg])
    made = live.feed("eeg", eeg.samples[:403], eeg.timestamps[:403])
    dropping = live.drop_channels(["E2"])
    made += live.feed("eeg", eeg.samples[403:800], eeg.timestamps[403:800])
    taking_back = live.drop_channels([])
    made += live.feed("eeg", eeg.samples[800:], eeg.timestamps[800:])
    again = engine_for(model, [eeg])
    for event in (dropping, taking_back):
        again.drop_channels(event["channels"], event["seen"])
    assert again.feed("eeg", eeg.samples, eeg.timestamps) == made
    assert [decision.seen["eeg"] for decision in made if decision.left_out] == list(range(408, 801, 8))


def test_a_model_goes_on_learning_on_a_cap_that_lacks_a_channel():
    learner = trained(planted_cap(), "a,b", adapt="labels")
    eeg, cues = planted_cap(3, seed=1)
    swapped = replace(cues, samples=np.where(cues.samples == "a", "b", "a").astype(object))
    smaller = columns(eeg, range(14))
    assert (
        decisions(learner, [smaller, cues])[-1].probabilities
        != decisions(learner, [smaller, swapped])[-1].probabilities
    )


def test_the_covariance_survives_saving(model, model_path):
    assert model.branches[0].cap_covariance.matrix.shape == (15, 15) and model_bytes(model) == model_path.read_bytes()


@pytest.mark.slow
def test_a_live_session_with_failing_electrodes_names_them_and_replays_exactly(model_path, tmp_path, caplog):
    eeg, cues = planted_cap(6, seed=1)
    eeg = spoilt(spoilt(eeg, ["E2"], "flat", 6, 14), ["E9"], "noise", 11)
    source = write_xdf(tmp_path / "source.xdf", [eeg, cues])
    result = bci.decode(model_path, f"file:{source}", record=tmp_path / "session.xdf", speed=20, drop="E14")
    assert result["accuracy"] == 1 and "E2" in caplog.text and "E9" in caplog.text
    assert {name: entry["at_end"] for name, entry in result["left_out"].items()} == {
        "E14": True,
        "E2": False,
        "E9": True,
    }
    again = bci.replay(tmp_path / "session.xdf", model_path, verify=True, exact=True)
    assert again["n_mismatches"] == 0 and again["left_out"] == result["left_out"]


@pytest.mark.slow
def test_a_real_person_is_decoded_as_well_with_c3_spoilt_in_any_way(s007):
    model = load_model(s007.path)
    eeg, *others = on_one_timeline(read_recording(str(s007.runs[2])).streams, [])
    n_right_clean = sum(final.label == final.cue for final in finals(model, [eeg, *others]))
    for fault in FAULTS:
        results = finals(model, [spoilt(eeg, ["C3.."], fault, 20), *others])
        assert all(final.label for final in results) and "C3.." in results[-1].left_out
        assert sum(final.label == final.cue for final in results) >= n_right_clean - 1
