"""``bci evaluate --report`` and its figures."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import binom, binomtest

import bci
from decoders.stats.metrics import bits_per_trial, chance_interval, wilson_interval
from tests.support.builders import Page, eeg_stream, planted, simulate, write_xdf

NAMES = ["<script>x", "$\\frac{", "E&2", "E3", "E4", "E5"]
CLASSES = {"a": "<u>é", "b": "$x^{", "c": "c"}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    folder, files = tmp_path_factory.mktemp("report"), []
    for seed in range(2):
        eeg, cues = planted(18, classes="abc", seed=seed)
        files.append(write_xdf(folder / f"{seed}.xdf", [eeg_stream(eeg.samples, names=NAMES), cues]))
    result = bci.evaluate(files, CLASSES, report=folder / "page.html")
    return SimpleNamespace(result=result, details=result["details"], page=Page(folder / "page.html"))


@pytest.mark.slow
def test_the_page_needs_no_other_file_and_keeps_names_as_text(report):
    assert len(report.page.links) >= 6 and all(link.startswith("data:") for link in report.page.links)
    assert not {"script", "u"} & {*report.page.tags}
    assert all(name in report.page.text for name in (*CLASSES.values(), *NAMES))


@pytest.mark.slow
def test_accuracy_is_at_chance_before_the_cue_and_ends_at_the_score(report):
    seconds, curve = np.array(report.details["over_time"]["seconds"]), report.details["over_time"]["series"]["eeg"]
    aucs = np.array(curve["auc"], float)
    assert abs(aucs[(seconds > -0.4) & (seconds < 0.2)].mean() - 0.5) < 0.2  # its standard error is 0.08
    assert aucs[(seconds > 1) & (seconds < 4)].min() > 0.85
    assert report.details["by_length"]["series"]["eeg"]["accuracy"][-1] == report.result["accuracy"] == 1
    assert report.details["confusion"] == [[12, 0, 0, 0], [0, 12, 0, 0], [0, 0, 12, 0]]
    assert report.details["bits_per_minute"] == pytest.approx(12 * np.log2(3))


@pytest.mark.slow
def test_patterns_and_importance_point_to_the_planted_channels(report):
    channels = report.details["channels"]["eeg"]
    assert sorted(np.argsort(channels["auc_alone"])[-3:]) == [0, 1, 2]
    assert np.array(channels["pattern"]).argmin(axis=2).T.tolist() == [[0, 1, 2]] * len(channels["measures"])
    assert max(channels["auc_lost_without"][3:]) < 0.01


@pytest.mark.slow
def test_five_classifiers_are_compared(report):
    scores = report.details["classifiers"]["eeg"]
    assert len(scores) == 5 and all(score["auc"] > 0.85 for score in scores.values())


@pytest.mark.slow
def test_a_hybrid_report_sets_each_modality_against_the_fusion(tmp_path, cli, single_trees):
    files = [write_xdf(tmp_path / f"{day}.xdf", simulate(10, skill=3, session=day)) for day in (1, 2)]
    result = cli("evaluate", *files, "--classes", "left,right", "--report", tmp_path / "r.html", "--json").json
    curves = result["details"]["by_length"]["series"]
    assert [curves[name]["auc"][-1] for name in ("eeg", "fnirs")] == [
        alone["auc"] for alone in result["modalities"].values()
    ]
    assert curves["fused"]["auc"][-1] == result["auc"] and curves["fnirs"]["auc"][0] is None
    assert re.search(r"EEG.*fNIRS.*Fused", Page(tmp_path / "r.html").text, re.S)


@pytest.mark.parametrize(("n_right", "count"), [(0, 10), (31, 45), (200, 200)])
def test_intervals_agree_with_scipy(n_right, count):
    assert wilson_interval(n_right, count) == pytest.approx(
        binomtest(n_right, count).proportion_ci(method="wilson"), abs=1e-4
    )
    assert np.array(chance_interval(count, 1 / 3)) * count == pytest.approx(binom.interval(0.95, count, 1 / 3))


def test_the_information_rate_is_wolpaws():
    assert [bits_per_trial(*case) for case in ((0.8, 2), (1, 4), (0.5, 2), (0.1, 2))] == pytest.approx(
        [0.278, 2, 0, 0], abs=1e-3
    )
