"""Models of a population, and a new person's start from one."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import bci
from decoders.model_file import load_model
from tests.support.builders import (
    HAND_CAP,
    all_right,
    columns,
    marker_stream,
    planted_hands,
    rows,
    write_xdf,
)
from tests.support.cueing import brisk


@pytest.fixture(scope="module")
def others(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("person") for _ in range(4)]
    for seed, folder in enumerate(folders):
        write_xdf(folder / "run.xdf", planted_hands(seed))
        (folder / "notes.md").write_text("Not a recording.")
    result = bci.train(folders, "left,right", tmp_path_factory.mktemp("prior") / "all.model", population=True)
    return SimpleNamespace(folders=folders, model=result["model"], result=result)


def test_a_population_is_tested_on_people_it_has_not_seen_and_says_whose_it_is_not(others):
    result = bci.evaluate(others.folders, "left,right", population=True)
    assert (result["n_folds"], others.result["n_people"], others.result["n_trials"]) == (4, 4, 48)
    assert result["auc"] > 0.9 and "not been trained or tested on this person" in others.result["notes"][-1]
    with pytest.raises(bci.InputError, match="several people"):
        bci.train(others.folders[0], "left,right", others.folders[0] / "m", population=True)


@pytest.mark.parametrize(
    ("sfreq", "kept", "first_note"),
    [
        (128.0, range(8), "This model has not been trained"),
        (250.0, [6, 5, 4, 3, 1, 0], "These of the prior's channels are estimated from the others: CZ, PZ."),
        (250.0, [1, 0], "The prior is cut down to 2 of its channels: C4, C3."),
    ],
)
def test_a_minute_without_markers_gives_a_model_even_on_another_cap(others, tmp_path, cli, sfreq, kept, first_note):
    eeg, cues = planted_hands(11, 20, sfreq)
    eeg = columns(eeg, list(kept))
    minute = write_xdf(tmp_path / "minute.xdf", [rows(eeg, eeg.timestamps < 60)])
    result = cli("train", minute, "--prior", others.model, "-o", tmp_path / "m", "--json").json
    assert result["n_trials"] == 0 and result["notes"][0].startswith(first_note)
    assert all_right(load_model(tmp_path / "m"), [rows(stream, stream.timestamps > 60) for stream in (eeg, cues)])


def test_without_labels_the_persons_markers_change_nothing(others, tmp_path):
    eeg, cues = planted_hands(12, 14)
    swapped = marker_stream(["left" if label == "right" else "right" for label in cues.samples[:, 0]], cues.timestamps)
    files = [write_xdf(tmp_path / f"{at}.xdf", [eeg, markers]) for at, markers in enumerate((cues, swapped))]
    aucs = [bci.evaluate(file, "right,left", prior=others.model, unlabelled=True)["auc"] for file in files]
    assert aucs[0] > 0.9 and aucs[1] == pytest.approx(1 - aucs[0])


def test_a_prior_helps_where_trials_are_few_and_weak(others, tmp_path):
    training, test = (write_xdf(tmp_path / f"{n}.xdf", planted_hands(13, n, gain=0.85)) for n in (10, 60))
    models = [bci.train(training, "left,right", tmp_path / "m", prior=prior)["model"] for prior in (None, others.model)]
    alone, helped = (bci.replay(test, model)["auc"] for model in (tmp_path / "m.1", models[1]))
    assert helped > alone + 0.03


def test_the_doubt_about_a_useless_prior_is_handed_on(tmp_path):
    noise = write_xdf(tmp_path / "noise.xdf", planted_hands(0, gain=1))
    prior = bci.train(noise, "left,right", tmp_path / "noise.model")["model"]
    assert "not clearly better than chance" in bci.train(noise, None, tmp_path / "m", prior=prior)["notes"][-1]


def test_a_prior_that_was_trained_on_the_trials_flatters_and_says_so(others):
    assert "flatter" in str(bci.evaluate(others.folders[0] / "run.xdf", "left,right", prior=others.model)["notes"])


@pytest.mark.parametrize(
    ("change", "classes", "options", "message"),
    [
        (lambda eeg: rows(eeg, eeg.timestamps < 15), None, {}, "Record a minute"),
        (lambda eeg: replace(eeg, samples=eeg.samples * (eeg.timestamps < 12)[:, None]), None, {}, "Too little"),
        (lambda eeg: replace(eeg, samples=eeg.samples[:, [0] * 8]), None, {}, "bridged"),
        (lambda eeg: eeg, None, {"motion": True}, "are the prior's"),
        (lambda eeg: columns(eeg, [0]), None, {}, "needs 2 of its EEG channels"),
        (lambda eeg: columns(eeg, [2, 7]), None, {}, "hardly tell the classes apart on CZ, PZ"),
        (lambda eeg: replace(eeg, samples=eeg.samples * (np.arange(8) < 3)), None, {}, "at most half"),
        (lambda eeg: eeg, None, {"channels": "C3,C9"}, "needs 'C9'"),
        (lambda eeg: eeg, "left=up,right=down", {}, "knows the classes left, right"),
        (lambda eeg: eeg, None, {"decoder": "csp"}, "its own method"),
        (lambda eeg: eeg, None, {"window": (1, 2)}, "the prior's"),
    ],
)
def test_what_a_prior_cannot_serve_is_refused(others, tmp_path, change, classes, options, message):
    eeg, cues = planted_hands(14)
    with pytest.raises(bci.InputError, match=message):
        bci.train(
            write_xdf(tmp_path / "a.xdf", [change(eeg), cues]), classes, tmp_path / "m", prior=others.model, **options
        )


def test_a_session_starts_from_a_prior_but_asks_no_question_with_other_peoples_model(others, tmp_path):
    settings = brisk(10, 4)
    settings["decoder"]["prior"] = others.model
    result = bci.run(settings, simulate=True, headless=True, out=tmp_path, seed=0)
    model = load_model(tmp_path / result["model"])
    assert model.training["prior"] == others.result["sha256"] and sorted(model.branches[0].channels) == sorted(HAND_CAP)
    settings |= {"decoder": {"classes": "left,right", "model": others.model}, "ask": {}}
    with pytest.raises(bci.InputError, match="swaps yes and no"):
        bci.ask(settings, simulate="yes", headless=True, out=tmp_path)
