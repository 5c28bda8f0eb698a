"""``bci info`` on a model."""

import hashlib
import json
import shutil
from dataclasses import replace

import pytest

import bci
from decoders.model_file import load_model, model_bytes
from tests.support import FIXTURES


def saved(folder, **changes):
    path = folder / "changed.model"
    path.write_bytes(model_bytes(replace(load_model(FIXTURES / "format-4.model"), **changes)))
    return path


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_a_model_of_each_released_format_is_described_whatever_its_name(version, tmp_path, cli):
    path = shutil.copy(FIXTURES / f"format-{version}.model", tmp_path / "looks-like.xdf")
    result = cli("info", path, "--json").json
    assert (result["kind"], result["format"], result["participant"]) == ("model", version, None)
    assert result["sha256"] == hashlib.sha256(path.read_bytes()).hexdigest()
    assert result["held_out"] == load_model(path).training["held_out"]
    assert result["n_trials"] == sum(result["classes"].values())
    printed = cli("info", path).out
    assert result["sha256"] in printed and all(f"Branch {branch['name']}:" in printed for branch in result["branches"])


def test_each_branch_has_the_decoder_window_and_bands_that_it_was_trained_with():
    model = load_model(FIXTURES / "format-4.model")
    branches = bci.info(FIXTURES / "format-4.model")["branches"]
    assert [(branch["decoder"], branch["window"], branch["bands"], branch["recentres"]) for branch in branches] == [
        ("auto", [0.5, 3.5], [[8, 13], [13, 30]], True),
        ("csp", [0.5, 3.5], [[8, 12], [12, 16], [16, 22], [22, 30]], False),
        ("auto", [4, 10], [[0.01, 0.2]], False),
    ]
    assert [branch["weight"] for branch in branches] == [branch.weight for branch in model.branches]
    assert [branch["decoder"] for branch in bci.info(FIXTURES / "format-1.model")["branches"]] == ["csp", "haemoglobin"]


def test_the_participant_the_prior_and_early_stopping_are_shown(tmp_path, cli):
    record = {"participant": "P01", "prior": "ab" * 32, "n_trials": 540, "n_people": 12, "credit": "A lab"}
    of_prior = {"prior_participant": "P01", "n_earlier_trials": 40}
    printed = cli("info", saved(tmp_path, training=record | of_prior, stop_at=0.9)).out
    assert f"Prior: a model of P01, with the SHA-256 {'ab' * 32}\n  It brings 40 trials" in printed
    for line in ("Participant: P01", "540 trials of 12 people", "probability of 0.9", "A lab"):
        assert line in printed


@pytest.mark.slow
@pytest.mark.parametrize("value", [None, True, -1, 10**20, float("nan"), "\x1b[2J\n\ud800", ["a"], {"accuracy": "x"}])
def test_a_training_record_of_wrong_types_is_neither_believed_nor_printed_raw(value, tmp_path, cli):
    keys = ["participant", "n_trials", "n_people", "classes", "settings", "held_out", "software", "credit"]
    keys += ["prior", "prior_name", "prior_participant", "n_earlier_trials"]
    inside = {
        "settings": {"eeg_decoder": value},
        "classes": {"left": value},
        "held_out": {"accuracy": 0.5, "p_value": 0.5, "auc": value, "modalities": {"eeg": value, "csp": {}}},
    }
    for record in (dict.fromkeys(keys, value), inside):
        path = saved(tmp_path, training=record)
        result = bci.info(path)
        assert result["participant"] is None and result["n_trials"] is None and result["classes"]["left"] is None
        json.dumps(result, allow_nan=False)
        printed = cli("info", path)
        assert printed.code == 0 and all(line.isprintable() for line in printed.out.split("\n"))


def test_a_damaged_model_and_a_recording_s_options_are_refused(tmp_path):
    (tmp_path / "cut").write_bytes((FIXTURES / "format-4.model").read_bytes()[:500])
    with pytest.raises(bci.InputError, match="cut short"):
        bci.info(tmp_path / "cut")
    with pytest.raises(bci.InputError, match=r"is a model\. Leave out `unit`"):
        bci.info(FIXTURES / "format-4.model", unit="V")


def test_the_ready_made_prior_is_described_by_its_name_with_its_credit(tmp_path, monkeypatch, cli):
    monkeypatch.chdir(tmp_path)
    result = bci.info("imagery")
    assert list(result["classes"]) == ["left", "right"] and result["n_people"] == 12 and result["participant"] is None
    assert "Schalk" in result["credit"] and f"Credit: {result['credit']}" in cli("info", "imagery").out
    shutil.copy(FIXTURES / "format-1.model", "imagery")
    assert bci.info("imagery")["format"] == 1
