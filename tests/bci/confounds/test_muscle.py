"""Whether the muscle alone predicts the cue, on planted EMG."""

from dataclasses import replace

import numpy as np
import pytest

import bci
from bci.confounds.muscle import check_muscle, over_days
from bci.evaluation.cross_validation import make_splits
from decoders.stats.permutation_cv import gram_of, held_out_from_features, held_out_scores, without_drift
from drivers.core.recording import Stream
from drivers.core.stream import Channel, StreamInfo
from tests.support.builders import Page, dataset, fit, marker_stream, method, planted, write_xdf

N_TRIALS = 30


def muscle(cues, *, gain=3.0, span=(0.3, 3.0), sfreq=500.0, seed=0, active="a"):
    """Noise (n_samples,) that is ``gain`` times as large over ``span`` after each cue of one class."""
    times = np.arange(round((cues.timestamps[-1] + 5) * sfreq)) / sfreq
    values = 5 * np.random.default_rng([seed, 7]).standard_normal(len(times))
    for onset in cues.timestamps[cues.samples[:, 0] == active]:
        values[(times >= onset + span[0]) & (times < onset + span[1])] *= gain
    return values


def own_stream(values, sfreq=500.0, *, name="arm", label="flexor", channel_type="emg", origin=""):
    channels = (Channel(name=label, type=channel_type),)
    info = StreamInfo(name=name, kind="aux", sfreq=sfreq, channels=channels, dtype="float64", origin=origin)
    return Stream(info, values[:, None], np.arange(len(values)) / sfreq)


def beside_the_eeg(eeg, values, channel_type="emg"):
    channels = (*eeg.info.channels, Channel(name="EMG1", type=channel_type, unit="microvolts"))
    return Stream(replace(eeg.info, channels=channels), np.column_stack((eeg.samples, values)), eeg.timestamps)


def check(*streams, classes="a,b"):
    data = dataset(list(streams), classes=classes)
    return check_muscle(data, make_splits(data))


@pytest.fixture(scope="module")
def run():
    """EEG that tells nothing, and its cues."""
    return planted(N_TRIALS, 3, gain=1.0)


@pytest.mark.parametrize(
    "description",
    [
        {},
        {"label": "emg_left", "channel_type": "misc"},
        {"name": "Myo-EMG", "label": "Ch1", "channel_type": "misc"},
        {"label": "Ch1", "channel_type": "misc", "origin": "<info><type>EMG</type></info>"},
    ],
)
def test_a_channel_counts_by_its_type_its_name_or_its_streams(run, description):
    result = check(*run, own_stream(muscle(run[1]), **description))
    assert (result["verdict"], result["n_trials"]) == ("predicts", N_TRIALS) and result["auc"] > 0.95


def test_other_channels_are_no_emg(run):
    assert check(*run) is None
    assert check(*run, own_stream(muscle(run[1]), label="belt", channel_type="misc")) is None
    assert check(*run, own_stream(muscle(run[1]), name="EMG", label="ACC_X", channel_type="misc")) is None


@pytest.mark.parametrize("channel_type", ["emg", "eeg"])
def test_the_decoder_gets_the_muscle_only_by_name_and_with_a_warning(run, channel_type):
    eeg, cues = run
    streams = [beside_the_eeg(eeg, muscle(cues, sfreq=128.0), channel_type), cues]
    assert fit(dataset(streams, settings=method(reference="average"))).branches[0].channels == ("E0", "E1", "E2")
    assert check(*streams)["verdict"] == "predicts"
    for options in ({"reference": "E0-EMG1"}, {"eog": "emg1"}):
        data = dataset(streams, settings=method(**options))
        assert "EMG1" in fit(data).branches[0].channels and "can pass for the brain" in str(data.notes)


def test_a_second_stream_of_electrodes_on_muscles_is_not_taken_for_eeg(run):
    arm = own_stream(muscle(run[1]))
    assert check(replace(arm, info=replace(arm.info, kind="eeg")), *run)["verdict"] == "predicts"


def test_a_weak_muscle_is_found_under_hum_and_drift(run):
    values = muscle(run[1], gain=1.15)
    times = np.arange(len(values)) / 500
    values = values * np.exp(times / 200) + (300 + 100 * np.sin(times / 3)) * np.sin(2 * np.pi * 50 * times) + 9 * times
    assert check(*run, own_stream(values))["verdict"] == "predicts"


def test_a_twitch_before_the_decoders_window_is_found(run):
    assert check(*run, own_stream(muscle(run[1], gain=4, span=(0.15, 0.4))))["verdict"] == "predicts"


def test_a_slow_envelope_and_a_gated_channel_are_read(run):
    envelope = np.abs(muscle(run[1], gain=1.5)).reshape(-1, 50).mean(axis=1)
    assert check(*run, own_stream(envelope, 10.0))["verdict"] == "predicts"
    gated = muscle(run[1]) - muscle(run[1], gain=1)
    assert check(*run, own_stream(gated))["verdict"] == "predicts"


def test_one_class_of_three_is_enough():
    eeg, cues = planted(36, 3, classes="abc", gain=1.0)
    assert check(eeg, cues, own_stream(muscle(cues, active="b")), classes="a,b,c")["verdict"] == "predicts"


@pytest.mark.parametrize(("value", "reason"), [(0.0, "flat"), (3e5, "flat"), (np.nan, "too few trials with samples")])
def test_an_unusable_channel_is_not_called_quiet(run, value, reason):
    result = check(*run, own_stream(np.full(len(muscle(run[1])), value)))
    assert (result["verdict"], result["p_value"], result["unusable"]) == ("not tested", None, {"flexor": reason})
    assert "not checked" in result["text"]


def test_trials_after_an_electrode_came_off_are_left_out(run):
    values = muscle(run[1])
    values[500 * 101 :] = 0
    result = check(*run, own_stream(values))
    assert (result["verdict"], result["n_trials"]) == ("predicts", 20)


def test_blocks_get_no_p_value_and_turns_do(run):
    for order, verdict in (("a" * 15 + "b" * 15, "not tested"), ("ab" * 15, "predicts")):
        cues = marker_stream(order, run[1].timestamps)
        assert check(run[0], cues, own_stream(muscle(cues)))["verdict"] == verdict


@pytest.mark.slow
def test_a_drifting_muscle_that_ignores_the_cue_seldom_raises_the_alarm(run):
    p_values = []
    for seed in range(100):
        rng = np.random.default_rng(seed)
        cues = marker_stream(rng.permutation(run[1].samples[:, 0]), run[1].timestamps)
        values = muscle(cues, gain=1, sfreq=100.0, seed=seed)
        values *= np.exp(0.01 * np.cumsum(rng.standard_normal(len(values))))
        p_values.append(check(run[0], cues, own_stream(values, 100.0))["p_value"] or 1.0)
    assert np.mean(np.array(p_values) <= 0.05) <= 0.1  # 2.3 standard errors over the nominal rate
    assert 0.4 < np.mean(p_values) < 0.6


def test_the_clearest_of_several_days_is_corrected_for_the_choice(run):
    quiet = check(*run, own_stream(muscle(run[1], gain=1)))
    days = {"Day 1": quiet, "Day 2": quiet | {"p_value": 0.03, "verdict": "predicts"}, "Day 3": None}
    result = over_days(days)
    assert (result["verdict"], result["p_value"]) == ("does not predict", 0.06)
    assert "Day 2 is the clearest of 2" in result["text"] and "Not checked: Day 3" in result["text"]


def test_scores_from_features_are_those_from_their_gram_matrix():
    rng = np.random.default_rng(0)
    features = rng.standard_normal((20, 3))
    orders = rng.integers(0, 2, (20, 4))
    usable = np.ones(20, bool)
    blocks = np.zeros(20)
    splits = [(np.arange(10), np.arange(10, 20)), (np.arange(10, 20), np.arange(10))]
    expected = held_out_scores(gram_of(features, usable, blocks), usable, splits, orders)
    assert held_out_from_features(without_drift(features, blocks), usable, splits, orders) == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(("gain", "words"), [(5, "muscle alone predicts"), (1, "muscle alone does not predict")])
def test_the_reports_tell_of_the_muscle_and_the_brains_result_ignores_it(tmp_path, run, single_trees, gain, words):
    eeg, cues = run
    without = write_xdf(tmp_path / "without.xdf", run)
    path = write_xdf(tmp_path / "with.xdf", [beside_the_eeg(eeg, muscle(cues, gain=gain, sfreq=128.0)), cues])
    for command in (bci.evaluate, bci.assess):
        result = command(path, "a,b", report=tmp_path / "page.html")
        assert words in result["emg"]["text"]
        assert result["emg"]["text"] in result["notes"]
        assert words in Page(tmp_path / "page.html").text
        assert result["p_value"] == command(without, "a,b")["p_value"]


@pytest.mark.slow
def test_without_emg_a_report_says_that_movement_was_not_checked(tmp_path, run, single_trees):
    path = write_xdf(tmp_path / "run.xdf", run)
    for command in (bci.evaluate, bci.assess):
        assert command(path, "a,b", report=tmp_path / "page.html")["emg"] is None
        assert "Movement was not checked" in Page(tmp_path / "page.html").text
