"""The test of command following: its permutations, its error rate, its verdicts and its report."""

from collections import Counter
from dataclasses import replace
from itertools import groupby
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import logm
from scipy.stats import binom, chisquare, mannwhitneyu, norm
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score
from tomli_w import dumps

import bci
from bci.assessment.command_following import assess_days
from bci.assessment.days import Day, View, day_of
from bci.assessment.window_tests import DayTests, Family
from bci.training.dataset import Dataset
from decoders.core.settings import Settings
from decoders.stats.permutation_cv import RIDGE, aucs, gram_of, held_out_scores
from decoders.stats.permutations import count_orders, permuted_labels
from decoders.stats.trial_features import tangent_vectors
from drivers.core.recording import Recording
from drivers.files import read_recording
from tests.support.builders import Page, marker_stream, planted, simulate, write_xdf
from tests.support.cueing import brisk


def stretches(labels):
    """The label and length of each run of equal labels."""
    return [(label, len(list(run))) for label, run in groupby(labels.tolist())]


@pytest.mark.parametrize("seed", range(10))
def test_reordering_keeps_each_blocks_stretches(seed):
    rng = np.random.default_rng(seed)
    labels = rng.integers(0, 2, 40)
    blocks = np.sort(rng.integers(0, 4, 40))
    orders = permuted_labels(labels, blocks, 20, seed)
    assert (orders[:, 0] == labels).all()
    assert len(np.unique(orders, axis=1).T) > 10
    for block in set(blocks.tolist()):
        assert len({(*sorted(stretches(order)), order[0]) for order in orders[blocks == block].T}) == 1


def test_every_like_order_is_equally_likely_and_they_are_counted():
    labels = np.array([0, 1, 1, 0, 0, 1, 0, 0, 0, 1])
    blocks = np.zeros(10, int)
    drawn = Counter(map(bytes, permuted_labels(labels, blocks, 3600, 0).T))
    assert len(drawn) == count_orders(labels, blocks) == 18
    assert chisquare(list(drawn.values())).pvalue > 0.01


def test_runs_that_repeat_an_order_are_permuted_together_and_counted_once():
    one = np.array([0, 1, 1, 0, 0, 1, 0, 0, 0, 1])
    labels = np.r_[one, one, 1 - one]
    blocks = np.arange(30) // 10
    first, second, mirrored = np.split(permuted_labels(labels, blocks, 50, 0), 3)
    assert (first == second).all()
    assert (first != mirrored).all()
    assert count_orders(labels, blocks) == 18


def test_shuffled_pairs_are_turned_round_and_each_way_is_equally_likely():
    labels = np.array([0, 1, 1, 0, 1, 0, 0, 1, 0])
    blocks = np.zeros(9, int)
    orders = permuted_labels(labels, blocks, 3200, 0)
    assert (orders[0:8:2] != orders[1:8:2]).all()
    drawn = Counter(map(bytes, orders.T))
    assert len(drawn) == count_orders(labels, blocks) == 2**5
    assert chisquare(list(drawn.values())).pvalue > 0.01
    twice = permuted_labels(np.r_[labels, labels], np.arange(18) // 9, 50, 0)
    assert (twice[:9] == twice[9:]).all()


def test_scores_are_those_of_a_ridge_fitted_to_each_order_and_areas_those_of_scikit_learn():
    rng = np.random.default_rng(0)
    usable = np.arange(30) != 3
    features = rng.normal(size=(30, 50))
    orders = rng.integers(0, 2, (30, 4))
    splits = [(np.setdiff1d(np.arange(30), test), test) for test in np.array_split(np.arange(30), 3)]
    scores = held_out_scores(features @ features.T, usable, splits, orders)
    for train, test in splits:
        train = train[usable[train]]
        centred_labels = orders[train] - orders[train].mean(axis=0)
        ridge = Ridge(RIDGE, fit_intercept=False).fit(features[train], centred_labels)
        np.testing.assert_allclose(scores[test], ridge.predict(features[test]), atol=1e-9)
    for column, labels, auc, z in zip(scores.T, orders.T, *aucs(scores, orders), strict=True):
        test = mannwhitneyu(column[labels == 1], column[labels == 0], False, "greater", method="asymptotic")
        assert (auc, norm.sf(z)) == pytest.approx((roc_auc_score(labels, column), test.pvalue))


def test_tangent_vectors_are_matrix_logarithms():
    samples = np.random.default_rng(0).normal(size=(2, 5, 40))
    covariances = samples @ samples.transpose(0, 2, 1) / 40
    one, other = (logm(0.8 * covariance + 0.2 * np.eye(5)) for covariance in covariances)
    assert np.dot(*tangent_vectors(covariances)) == pytest.approx(np.trace(one @ other))


def drifting_day(rng, labels, effect=0.0, name="day"):
    """Ten windows whose features wander from trial to trial far more than they scatter."""
    everything = np.arange(48)
    blocks = everything // 24
    usable = np.ones(48, bool)
    features = np.cumsum(rng.normal(size=(10, 48, 8)), axis=1) + effect * labels[:, None]
    views = {(0, end): View(gram_of(in_window, usable, blocks), usable) for end, in_window in enumerate(features, 1)}
    splits = [(np.setdiff1d(everything, test), test) for test in np.array_split(everything, 6)]
    return Day(name=name, labels=labels, blocks=blocks, splits=splits, views={"eeg": views})


@pytest.mark.slow
def test_drift_and_long_stretches_are_detected_no_more_often_than_alpha(monkeypatch):
    def count_detections(n_runs):
        rng = np.random.default_rng(0)
        days = [drifting_day(rng, np.cumsum(rng.random(48) < 0.3) % 2) for _ in range(n_runs)]
        verdicts = Counter(assess_days([day], 100, 0.05, seed)["verdict"] for seed, day in enumerate(days))
        assert verdicts["insufficient data"] < n_runs / 2
        return verdicts["detected"]

    def shuffled_freely(labels, blocks, n_orders, seed):
        rng = np.random.default_rng(seed)
        return np.column_stack([labels, *(rng.permutation(labels) for _ in range(n_orders))])

    assert 2 <= count_detections(200) <= binom.ppf(0.99, 200, 0.05)
    monkeypatch.setattr("bci.assessment.window_tests.permuted_labels", shuffled_freely)
    assert count_detections(200) > binom.ppf(0.99, 200, 0.05)  # so this test is able to see that mistake


def test_the_whole_window_has_most_of_alpha_and_all_windows_together_no_more_than_alpha():
    rng = np.random.default_rng(0)
    labels = rng.integers(0, 2, 48)
    family = Family(DayTests(drifting_day(rng, labels), 4000, 0).results)
    whole, *sliding = (result.z > family.z_needed(result, 0.05) + 1e-9 for result in family.results)
    assert 0.045 < np.mean(whole | np.any(sliding, axis=0)) <= 0.05
    assert np.mean(whole) > 0.035


def test_weak_days_add_up_and_one_good_day_is_enough():
    rng = np.random.default_rng(1)
    days = [drifting_day(rng, rng.integers(0, 2, 48), 0.5, str(number)) for number in range(6)]
    result = assess_days(days, 200, 0.05)
    assert (result["verdict"], result["best"]["day"], result["best"]["n_trials"]) == ("detected", "all days", 288)
    days = [drifting_day(rng, rng.integers(0, 2, 48), effect, str(effect)) for effect in (0, 0.01, 4)]
    rows = assess_days(days, 200, 0.05)["windows"]
    assert {row["day"] for row in rows if row["p_value"] <= 0.05} - {"all days"} == {"4"}
    assert all((row["p_value"] <= 0.05) == (row["auc"] > row["auc_needed"]) for row in rows if row["day"] == "4")


@pytest.mark.slow
def test_s007_is_detected_and_random_cues_over_the_same_eeg_are_not(s007):
    result = bci.assess(s007.runs, "T1=left,T2=right")
    assert (result["verdict"], result["p_value"], result["n_trials"]) == ("detected", 1 / 1001, 45)
    assert result["windows"][0]["chance_level"] == binom.ppf(0.95, 45, 23 / 45) / 45
    rng = np.random.default_rng(0)
    cues = marker_stream("ab" * 8, 3 + 7 * np.arange(16))
    recordings = [Recording(path, [read_recording(path).streams[0], cues]) for path in s007.runs]
    day = day_of("", Dataset(recordings, "a,b", Settings()), Settings(), [])
    verdicts = [assess_days([replace(day, labels=rng.integers(0, 2, 48))], 100, 0.05, n)["verdict"] for n in range(100)]
    assert verdicts.count("detected") <= binom.ppf(0.99, 100, 0.05)
    assert verdicts.count("not detected") > 80


def relabelled(labels):
    """EEG in which the class is plain to see, with the trials' classes in this order."""
    eeg, cues = planted(len(labels), gain=1)
    for onset, label in zip(cues.timestamps, labels, strict=True):
        eeg.samples[int(onset * 128) : int((onset + 4) * 128), "ab".index(label)] *= 0.3
    return [eeg, marker_stream(labels, cues.timestamps)]


@pytest.mark.parametrize(
    ("labels", "reason"),
    [
        ("ab" * 20, "take turns"),
        ("a" * 20 + "b" * 20, "only 1 order like"),
        ("aabb" * 10, "only 1 order"),
        ("abba" * 10, "only 55 orders"),
        ("abbab", "Too few"),
    ],
)
def test_an_order_that_drift_could_mimic_gets_no_verdict_however_plain_the_effect(labels, reason, tmp_path, cli):
    done = cli("assess", write_xdf(tmp_path / "a.xdf", relabelled(labels)), "--classes", "a,b", "--json")
    assert (done.code, done.json["verdict"], done.json["p_value"]) == (0, "insufficient data", None)
    assert reason in done.json["reasons"][0]


@pytest.mark.slow
def test_a_dead_signal_is_insufficient_and_a_silent_one_not_detected(tmp_path, cli):
    eeg, cues = planted(40, gain=1)
    shown = cli("assess", write_xdf(tmp_path / "a.xdf", [eeg, cues]), "--classes", "a,b").out
    for words in ("following: not detected", "no evidence of unawareness", "not a medical device"):
        assert words in shown
    for dead_from in (len(eeg.samples) // 3, 0):
        eeg.samples[dead_from:] = np.nan
        path = write_xdf(tmp_path / f"{dead_from}.xdf", [eeg, cues])
        assert bci.assess(path, "a,b")["verdict"] == "insufficient data"


@pytest.mark.slow
def test_the_fnirs_features_do_not_depend_on_the_labels():
    _, fnirs, cues = simulate(12, skill=3)
    onsets = cues.timestamps[np.isin(cues.samples[:, 0], ("left", "right"))]
    settings = Settings(fnirs_window=(6, 9), reject="none")
    grams = []
    for order in ("aabbababbaab", "abbbaabaabab"):
        dataset = Dataset([Recording(Path("x"), [fnirs, marker_stream(order, onsets)])], "a,b", settings)
        grams.append(day_of("", dataset, settings, []).views["fnirs"][6, 9].gram)
    assert grams[0].any()
    np.testing.assert_allclose(*grams, atol=1e-9)


@pytest.mark.slow
def test_either_signal_alone_can_carry_the_verdict(tmp_path):
    strong = simulate(30, skill=3)
    absent = simulate(30, skill=0)
    for carrier, streams in (("eeg", [strong[0], *absent[1:]]), ("fnirs", [absent[0], *strong[1:]])):
        result = bci.assess(write_xdf(tmp_path / f"{carrier}.xdf", streams), "left,right", permutations=200)
        assert {row["modality"] for row in result["windows"] if row["p_value"] <= 0.05} - {"both"} == {carrier}
        assert result["simulated"]
        assert {row["modality"] for row in result["windows"]} == {"eeg", "fnirs", "both"}


@pytest.mark.slow
def test_the_report_stands_alone_and_users_text_stays_text(tmp_path):
    files = [write_xdf(tmp_path / f"$día_{n}&amp" / "a.xdf", planted(30, seed=n)) for n in (1, 2)]
    result = bci.assess(files, {"a": "<script>", "b": "b"}, days=True, permutations=100, report=tmp_path / "r.html")
    page = Page(result["report"])
    for words in ("Detected", "“<script>”", "$día_2&amp", "All days", "not a medical device"):
        assert words in page.text
    assert len(page.links) == 3 + 2 * 2  # the AUCs of each day and of both, and each day's maps and spectra
    assert all(link.startswith("data:") for link in page.links)
    assert "script" not in page.tags
    (tmp_path / "mine.html").write_text("<!DOCTYPE html>\n<p>mine")
    for options, message in (
        ({"report": tmp_path / "mine.html"}, "not overwritten"),
        ({"alpha": 0.5}, "alpha`? must be"),
        ({"permutations": 20}, "permutations`? must be from 100"),
        ({"rest_after": 2}, "compares two commands"),
        ({"simulate": True}, "for a session file"),
    ):
        with pytest.raises(bci.InputError, match=message):
            bci.assess(files, "a,b", **options)
    with pytest.raises(bci.InputError, match="hold the same trials"):
        bci.assess([files[0], write_xdf(tmp_path / "copy" / "a.xdf", planted(30, seed=1))], "a,b", days=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("skill", "trials", "verdict"), [(8, 20, "detected"), (0, 20, "not detected"), (8, 2, "insufficient data")]
)
def test_a_session_is_run_and_assessed_within_its_blocks(skill, trials, verdict, tmp_path, cli, monkeypatch):
    settings = brisk(
        simulation={"skill": skill}, decoder={"classes": "left,right", "window": [1, 3], "modality": "eeg"}
    )
    settings["routines"]["imagery"]["seconds"] = 3
    settings["loops"] = [settings["loops"][0] | {"trials": trials, "blocks": 2, "max_repeats": 4}]
    (tmp_path / "s.toml").write_text(dumps(settings))
    judged_days = []

    def judge_and_keep_days(days, *arguments, **keywords):
        judged_days.extend(days)
        return assess_days(days, *arguments, **keywords)

    monkeypatch.setattr("bci.assessment.recordings.assess_days", judge_and_keep_days)
    done = cli("assess", tmp_path / "s.toml", "--simulate", "--headless", "--out", tmp_path, "--seed", 0, "--json")
    assert done.json["verdict"] == verdict
    block_sizes = [np.bincount(day.blocks).tolist() for day in judged_days]
    assert block_sizes == ([[20, 20]] if trials == 20 else [])
    text = Page(Path(done.json["folder"]) / "assessment.html").text
    assert "simulated participant" in text
    assert ("no evidence of unawareness" in text) == (verdict != "detected")
