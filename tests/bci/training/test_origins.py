"""Whose recordings a model is trained on, and what its record says of that."""

import json

import pytest

import bci
from bci.recordings.participants import owner_of
from decoders.model_file import load_model
from tests.support.cueing import brisk

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recordings(tmp_path_factory):
    """Two sessions of P1, one of P2 and one without a code."""
    out = tmp_path_factory.mktemp("study")
    paths = []
    for seed, participant in enumerate(("P1", "p1", "P2", None)):
        settings = brisk(12, 2) | {"simulation": {"seed": seed}}
        result = bci.run(settings, simulate=True, headless=True, out=out / str(seed), participant=participant)
        paths.append(result["recording"])
    return paths


def test_a_model_has_the_code_of_its_recordings_and_scores_for_each(recordings, tmp_path):
    result = bci.train(recordings[:2], "left,right", tmp_path / "m", modality="eeg")
    model = load_model(tmp_path / "m")
    assert result["participant"].upper() == owner_of(model).upper() == "P1"
    assert [(row["file"], row["n_trials"]) for row in result["held_out_by_file"]] == [(p, 12) for p in recordings[:2]]
    mean_accuracy = sum(row["accuracy"] for row in result["held_out_by_file"]) / 2
    assert mean_accuracy == pytest.approx(result["held_out"]["accuracy"])
    assert "recording.xdf" not in json.dumps(model.training)


def test_two_participants_make_a_population_or_nothing(recordings, tmp_path):
    with pytest.raises(bci.InputError, match="several participants: p1, P2"):
        bci.train(recordings[:3], "left,right", tmp_path / "m")
    result = bci.train(recordings[:3], "left,right", tmp_path / "m", modality="eeg", population=True)
    assert (result["n_people"], result["participant"]) == (2, None)
    assert "by the participant's code" in str(result["notes"])
    with pytest.raises(bci.InputError, match="these are one person's"):
        bci.train(recordings[:2], "left,right", tmp_path / "m", population=True)


def test_a_recording_without_a_code_is_named_as_an_assumption(recordings, tmp_path):
    result = bci.train(recordings[2:], "left,right", tmp_path / "m", modality="eeg")
    assert result["participant"] == "P2" and "are taken as P2's: 1" in str(result["notes"])


def test_only_ones_own_earlier_model_counts_for_its_trials(recordings, tmp_path):
    first = bci.train(recordings[0], "left,right", tmp_path / "first", modality="eeg")["model"]
    records = []
    for number in (1, 2, 3):
        bci.train(recordings[number], "left,right", tmp_path / str(number), modality="eeg", prior=first)
        records.append(load_model(tmp_path / str(number)).training)
    assert [record["n_earlier_trials"] for record in records] == [12, 0, 0]
    assert [record["participant"] for record in records] == ["p1", "P2", None]
    assert {record["prior_participant"] for record in records} == {"P1"}
