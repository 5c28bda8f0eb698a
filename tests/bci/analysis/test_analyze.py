"""``bci analyze`` on files: one person and several, reports, tables, and what it refuses."""

import csv
import json
import re
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pytest

import bci
from bci.analysis.options import ANALYSES, OPTIONS
from drivers.simulator.settings import Simulation
from tests.support.builders import ROOT, Page, marker_stream, rows, write_xdf
from tests.support.planted import HB_SFREQ, NAMES, SFREQ, analysed, coupled, resting, streams_of, tapping
from tests.support.references.analyses import against_mne_nirs
from tests.support.simulated import perform


def rngs(count):
    return np.random.default_rng(0).spawn(count)


def checked(result):
    """Check that a result's report and tables are complete, and give the page."""
    page = Page(Path(result["report"]))
    assert page.links and all(link.startswith("data:") for link in page.links) and "What was removed" in page.text
    assert not re.search(r"\bnan\b", page.text) and json.dumps(result, allow_nan=False) and result["tables"]
    for name, path in result["tables"].items():
        with Path(path).open(encoding="utf-8-sig", newline="") as file:
            lines = list(csv.DictReader(file))
        assert lines and len(lines) == len(result.get(name, lines))
    return page


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    """Save time: more figures of cleaning, and more folds of ``hrf``, would test nothing new."""
    monkeypatch.setattr("bci.reports.analyses.page._MAX_CLEANING_FIGURES", 1)
    monkeypatch.setattr("bci.analysis.methods.hrf._MAX_FOLDS", 3)


@pytest.fixture(scope="module")
def tappers(tmp_path_factory):
    """Six people, each in a folder, with a marker at the end of each task."""
    folder = tmp_path_factory.mktemp("people")
    for number, rng in enumerate(rngs(6)):
        signals = tapping(rng, 3.5, 10)
        streams = streams_of(signals, ["1", "2"] * 5, n_short=1)
        streams.append(marker_stream(["rest"] * 10, signals.onsets + 10, "ends"))
        (folder / f"p{number}").mkdir()
        write_xdf(folder / f"p{number}" / "run.xdf", streams)
    return folder


@pytest.mark.slow
def test_erd_of_one_person_keeps_their_names_as_text(tappers, tmp_path):
    classes = {"1": "=<u>$x^{", "2": "b"}
    options = {"window": (1, 9), "baseline": (-4, -1), "power": "stft", "permutations": 100}
    result = bci.analyze("erd", tappers / "p0", classes=classes, report=tmp_path / "r.html", **options)
    assert "u" not in checked(result).tags
    assert "'=<u>$x^{,C3" in Path(result["tables"]["channels"]).read_text("utf-8-sig")
    assert {row["channel"] for row in result["decreases"] if row["band"] == "8-13 Hz"} <= {"FC3", "C3", "CP3"}


@pytest.mark.slow
def test_erd_of_a_group_is_the_same_in_one_process_in_several_and_on_a_cluster(tappers, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("distributed.utils._get_ip", lambda *_, **__: "127.0.0.1")  # it would look for a route out

    options = {"classes": "1=tap,2=tap", "window": (1, 5), "power": "stft", "permutations": 100, "seed": 3}
    result = bci.analyze("erd", tappers, **options)
    assert result["n_people"] == 6 and result["p_values"]["tap"] <= 0.05 and "C3" in result["clusters"][0]["channels"]
    assert bci.analyze("erd", tappers, jobs=2, **options) == result
    here = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", **here) as cluster:
        assert bci.analyze("erd", tappers, dask=cluster.scheduler_address, **options) == result


@pytest.mark.slow
def test_an_error_in_a_worker_process_names_the_option_as_the_caller_spelt_it(tappers, cli):
    people = [tappers / "p0", tappers / "p1"]
    result = cli("analyze", "glm", *people, "--classes", "1", "--duration", "900", "--jobs", "2")
    assert "--duration must lie" in result.err
    with pytest.raises(bci.InputError, match="`duration` must lie"):
        bci.analyze("glm", people, classes="1", duration=900, jobs=2)


@pytest.mark.slow
def test_glm_of_a_group_finds_the_active_pairs_and_the_tasks_length(tappers, tmp_path, cli):
    result = cli("analyze", "glm", tappers, "--classes", "1=tap,2=tap", "--report", tmp_path / "r.html", "--json").json
    active = {
        row["pair"]
        for row in result["pairs"]
        if row["chromophore"] == "HbO" and row["q_value"] <= 0.05 and row["effect"] > 0.4
    }
    assert active == {"S1_D1", "S2_D2", "S3_D3"} and "to last 10 s" in checked(result).text
    assert len(result["people"]) == 6 * 2 * 5


@pytest.mark.slow
def test_hrf_gives_a_window_that_the_decoder_takes(tappers, tmp_path):
    file = tappers / "p1" / "run.xdf"
    result = bci.analyze("hrf", file, classes="1,2", report=tmp_path / "r.html")
    window = tuple(result["fnirs_window"])
    assert len(result["methods"]) == 8 and f"fnirs_window={window}" in checked(result).text
    assert bci.evaluate(file, "1=tap,2=tap", rest_after=17, modality="fnirs", fnirs_window=window)["auc"] > 0.75


@pytest.mark.slow
def test_hrf_advises_nothing_where_hbo_does_not_respond_and_compares_people():
    people = [tapping(rng, 4, 6) for rng in rngs(2)]
    people[1].hbo[:] = np.random.default_rng(5).standard_normal(people[1].hbo.shape)
    found = analysed("hrf", [*map(streams_of, people)])
    assert found.tables["people"][1]["fnirs_window"] is None and len(found.tables["comparisons"]) == 4 * 7


@pytest.mark.slow
def test_assr_of_the_simulated_listener(tmp_path):
    streams = perform(Simulation(), [(2 + 1.5 * trial, "clicks") for trial in range(40)], 64)
    result = bci.analyze("assr", write_xdf(tmp_path / "a.xdf", streams), report=tmp_path / "r.html", clean="none")
    assert result["p_value"] < 0.01 and result["peak_channel"][0] in "FC" and "(simulated)" in checked(result).text


@pytest.mark.slow
def test_pac_in_one_fif_loses_the_breaths_coupling_and_keeps_the_other(tmp_path, cli):
    eeg, hbo, _, belt = coupled(rngs(1)[0], 400, breath=0.5)
    slow = [
        np.interp(np.arange(eeg.shape[1]) / SFREQ, np.arange(len(row)) / HB_SFREQ, row) for row in (*hbo, *-hbo, belt)
    ]
    names = [*NAMES[:4], *(f"S{n}_D{n} {kind}" for kind in ("hbo", "hbr") for n in range(1, 5)), "Respiration"]
    info = mne.create_info(names, SFREQ, ["eeg"] * 4 + ["hbo"] * 4 + ["hbr"] * 4 + ["resp"])
    raw = mne.io.RawArray(1e-6 * np.vstack((eeg, slow)), info, verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(10, 380, 30), 15, "block")).save(
        tmp_path / "a_raw.fif", verbose="error"
    )
    result = cli("analyze", "pac", tmp_path / "a_raw.fif", "--report", tmp_path / "r.html", "--json").json
    assert result["before"]["peak_band_hz"] == [15, 20]
    assert result["peak_band_hz"] == [30, 35] and result["peak_pair"] == "S1_D1"
    assert max(result["p_values"].values()) < 0.05 and len(result["p_values"]) == 3 and checked(result)
    with Path(result["tables"]["coupling"]).open(encoding="utf-8-sig") as file:
        breath = [row for row in csv.DictReader(file) if (row["stage"], row["band"]) == ("after", "15-20 Hz")]
    assert min(float(row["p_value"]) for row in breath) > 0.05


@pytest.mark.slow
def test_pac_of_a_group_has_a_cluster_in_the_planted_band(tmp_path):
    files = [
        write_xdf(tmp_path / f"{number}.xdf", streams_of(coupled(rng, 150, neural=0.5))[:2])
        for number, rng in enumerate(rngs(9))
    ]
    options = {"bands": "15:20,25:30,30:35", "surrogates": 30, "channels": "FC3,FC4", "report": tmp_path / "r.html"}
    result = bci.analyze("pac", files, people="files", **options)
    assert result["peak_band_hz"] == [30, 35] and result["p_value"] < 0.05
    assert result["clusters"][0]["channels"][0] == "FC3"
    assert result["after"] is None and "are not removed" in checked(result).text


@pytest.mark.slow
def test_lag_takes_two_files_on_different_clocks(tmp_path, cli):
    eeg, fnirs = streams_of(resting(rngs(1)[0], 700))
    times = np.cumsum(np.random.default_rng(0).uniform(20, 60, 15))
    files = [
        write_xdf(
            tmp_path / "fnirs.xdf",
            [replace(fnirs, timestamps=fnirs.timestamps + 500), marker_stream("1" * 15, times + 500)],
        ),
        write_xdf(tmp_path / "eeg.xdf", [rows(eeg, eeg.timestamps > 12), marker_stream("1" * 15, times)]),
    ]
    result = cli("analyze", "lag", *files, "--exclude", "100:130", "--report", tmp_path / "r.html", "--json").json
    assert result["peak_band"] == "alpha" and abs(result["peak_lag_s"] - 8) < 1 and result["p_value"] < 0.05
    assert "by 15 triggers" in checked(result).text
    assert result["removed"][0]["excluded"][0] == pytest.approx([100, 130], abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("count", [3, 6])
def test_lag_of_a_group_is_set_against_mismatched_recordings_or_shifts(count):
    people = [streams_of(resting(rng, 200)) for rng in rngs(count)]
    assert analysed("lag", people).figures["p_value"] < 0.02
    swapped = [[person[0], other[1]] for person, other in zip(people, people[1:] + people[:1], strict=True)]
    assert analysed("lag", swapped).figures["p_value"] > 0.05


@pytest.mark.slow
def test_a_run_without_a_belt_does_not_bring_the_breaths_coupling_back(tmp_path):
    for name, seconds, count in (("a", 300, 3), ("b", 40, 2)):
        write_xdf(tmp_path / f"{name}.xdf", streams_of(coupled(rngs(1)[0], seconds, neural=0, breath=0.5))[:count])
    result = bci.analyze("pac", tmp_path, bands="15:20")
    assert result["before"]["p_value"] < 0.01 and result["p_value"] > 0.05


@pytest.mark.slow
def test_a_files_own_lengths_and_bad_stretches_count_and_hbo_alone_will_do(tmp_path):
    _, hbo, onsets, _ = tapping(rngs(1)[0], 5, 8)
    hbo[:, 800:840] += 300
    info = mne.create_info([f"S{n}_D1 hbo" for n in range(1, 7)], HB_SFREQ, "hbo")
    marks = mne.Annotations([*onsets, 99], [10] * 8 + [7], ["tap"] * 8 + ["BAD_jolt"])
    mne.io.RawArray(1e-6 * hbo, info, verbose="error").set_annotations(marks).save(
        tmp_path / "a_raw.fif", verbose="error"
    )
    result = bci.analyze(
        "glm", tmp_path / "a_raw.fif", classes="tap", fit="ols", clean="none", report=tmp_path / "r.html"
    )
    assert "10 s, as the file says" in checked(result).text and result["removed"][0]["excluded"] == [[99, 106]]
    assert result["pairs"][0]["effect"] == pytest.approx(0.85, abs=0.25) and len(result["pairs"]) == 6


def test_people_are_told_by_their_label_and_runs_are_joined(tmp_path):
    names = ["sub-01_run-1.xdf", "sub-01_run-2.xdf", "sub-02_run-1.xdf"]
    for name, rng in zip(names, rngs(3), strict=True):
        write_xdf(tmp_path / name, streams_of(tapping(rng, 5, 5))[1:])
    result = bci.analyze("glm", tmp_path, tables=tmp_path / "out")
    assert result["n_trials"] == {"sub-01": {"go": 10}, "sub-02": {"go": 5}}
    assert (tmp_path / "out" / "glm-pairs.csv").exists()


@pytest.fixture(scope="module")
def lacking(tmp_path_factory):
    """A folder of recordings that each lack something."""
    folder = tmp_path_factory.mktemp("lacking")
    eeg, fnirs, cues = streams_of(tapping(rngs(1)[0], 5, 3), "aab")
    for name, streams in {
        "short": [eeg, fnirs, cues],
        "eeg": [eeg, cues],
        "fnirs": [fnirs],
        "unmarked": [eeg, fnirs],
    }.items():
        write_xdf(folder / f"{name}.xdf", streams)
    write_xdf(folder / "sub-1_eeg.xdf", [eeg, cues])
    write_xdf(folder / "sub-2_fnirs.xdf", [fnirs, cues])
    write_xdf(folder / "moment.xdf", [rows(eeg, eeg.timestamps < 3)])
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("lag short.xdf", "needs 180 s of clean signal"),
        ("pac short.xdf", "needs 120 s of clean signal"),
        ("erd moment.xdf", "It has 3 s of EEG"),
        ("pac eeg.xdf", "needs EEG and fNIRS, and there is no fNIRS"),
        ("erd fnirs.xdf", "there is no EEG"),
        ("lag eeg.xdf fnirs.xdf", "cannot be aligned"),
        ("lag eeg.xdf moment.xdf fnirs.xdf", "one of each"),
        ("glm unmarked.xdf", "no markers at all"),
        ("assr short.xdf", "from: 'a', 'b'"),
        ("hrf short.xdf --classes a,b", "Too few trials"),
        ("erd short.xdf --classes a,b --contrast a,c", "two of the classes a, b"),
        ("erd short.xdf --classes a --baseline -1:2", "--baseline must lie within"),
        ("erd short.xdf --clean tpca", "channels, segments, eyes, muscle"),
        ("erd short.xdf --lags 1:2", "Unrecognized"),
        ("pac short.xdf --aux belt", "no auxiliary signal 'BELT'"),
        ("lag short.xdf unmarked.xdf --exclude 1:2", "one recording"),
        ("lag short.xdf short.xdf", "twice"),
        ("lag short.xdf --exclude 900:1000", "past its end"),
        ("lag sub-1_eeg.xdf sub-2_fnirs.xdf", "another person's"),
        ("lag short.xdf --jobs 0", "--jobs must be"),
        ("lag short.xdf --report eeg.xdf", "not overwritten"),
    ],
)
def test_what_is_lacking_is_named(lacking, monkeypatch, cli, command, message):
    monkeypatch.chdir(lacking)
    result = cli("analyze", *command.split())
    assert result.code == 2 and message in result.err


def test_the_manual_has_every_option_and_its_example_runs(capsys):
    manual = (ROOT / "docs" / "analyses.md").read_text("utf-8")
    keys = {key for analysis in ANALYSES.values() for key in analysis.options}
    assert keys == set(OPTIONS)
    assert all(f"--{key.replace('_', '-').replace('contrasts', 'contrast')}" in manual for key in keys)
    exec(re.search(r"```python\n(.*?)```", manual, re.S)[1], {})
    assert capsys.readouterr().out.startswith("alpha 6")


@pytest.mark.slow
def test_mu_weakens_over_the_opposite_hand_area_in_s007(data):
    runs = [data / "eegmmidb" / "S007" / f"S007R{run:02}.edf" for run in (4, 8, 12)]
    result = bci.analyze("erd", runs, classes="T1=left,T2=right", power="stft", permutations=100, clean="none")
    lowest = {row["class"]: row["channel"].upper() for row in result["decreases"] if row["band"] == "8-13 Hz"}
    assert lowest["left"] in ("C4", "CP4") and lowest["right"] in ("C3", "CP3")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # of MNE-NIRS and its dependencies
def test_real_tapping_raises_hbo_and_agrees_with_mne_nirs(data):
    path = data / "fnirs-homer3-tapping" / "subj3" / "FingerTapping_09302013.nirs"
    (tap,) = bci.analyze("glm", path)["contrasts"]
    assert tap["n_hbo_up"] > 5 * tap["n_hbo_down"] and tap["low"] > 0.2
    np.testing.assert_allclose(*against_mne_nirs(path), atol=0.03)
