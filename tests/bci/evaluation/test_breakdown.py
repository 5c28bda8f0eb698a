"""The scores of ``bci evaluate`` for each person, fold and trial."""

import json

import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

import bci
from drivers.core.recording import Stream
from drivers.core.stream import text_stream
from drivers.xdf.layout import LOG
from tests.support.builders import Page, marker_stream, planted, write_xdf

pytestmark = pytest.mark.slow


def log_with(code):
    entry = marker_stream([json.dumps({"event": "participant", "participant": code})], [0.0])
    return Stream(text_stream(LOG, "aux"), entry.samples, entry.timestamps)


def assert_scores_of(part, rows):
    assert part["n_trials"] == len(rows)
    assert part["accuracy"] == pytest.approx(np.mean([row["label"] == row["cue"] for row in rows]))
    is_b = [row["cue"] == "b" for row in rows]
    assert part["auc"] == pytest.approx(roc_auc_score(is_b, [row["probabilities"]["b"] for row in rows]))


def test_each_person_has_their_own_scores(tmp_path, cli):
    for seed, (person, gain) in enumerate({"good": 0.4, "fine": 0.4, "none": 1.0}.items()):
        (tmp_path / person).mkdir()
        write_xdf(tmp_path / person / "run.xdf", planted(20, 3, seed=seed, gain=gain))
    result = bci.evaluate(tmp_path, "a,b", population=True)
    people = {person["participant"]: person for person in result["people"]}
    assert min(people["good"]["auc"], people["fine"]["auc"]) > 0.95 and people["none"]["auc"] < 0.8
    for name, person in people.items():
        assert_scores_of(person, [row for row in result["trials"] if row["participant"] == name])
    assert result["participant"] is None and {fold["held_out"] for fold in result["folds"]} == set(people)
    printed = cli("evaluate", tmp_path, "--classes", "a,b", "--population").out
    assert "by their folder" in printed and all(f"  {name} " in printed for name in people)


def test_folds_and_trials_add_up_and_the_reports_name_the_participant(tmp_path, single_trees):
    runs = [planted(14, 3, seed=seed, gain=0.9) for seed in range(2)]
    files = [write_xdf(tmp_path / f"{number}.xdf", [*run, log_with("P07")]) for number, run in enumerate(runs)]
    result = bci.evaluate(files, "a,b", report=tmp_path / "page.html")
    assert_scores_of(result, result["trials"])
    for fold, file, (_, cues) in zip(result["folds"], files, runs, strict=True):
        rows = [row for row in result["trials"] if row["fold"] == fold["fold"]]
        assert_scores_of(fold, rows)
        assert (fold["held_out"], fold["files"], fold["n_train"]) == (file.name, [str(file)], 14)
        assert [row["cue"] for row in rows] == cues.samples[:, 0].tolist()
        assert [row["seconds"] for row in rows] == pytest.approx(cues.timestamps)
        assert [row["trial"] for row in rows] == list(range(1, 15))
    assert result["participant"] == "P07" and result["people"][0]["p_value"] == result["p_value"]
    text = Page(tmp_path / "page.html").text
    assert all(words in text for words in ("Participant P07", "Each fold", "all 28 trials"))
