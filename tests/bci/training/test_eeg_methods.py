"""The EEG decoders by name, and what can be done to the channels before them."""

from dataclasses import replace

import mne
import numpy as np
import pytest
from pyriemann.spatialfilters import CSP

import bci
from bci.evaluation.cross_validation import cross_validate
from decoders.designs import EEG_DESIGNS
from decoders.eeg.ajd import diagonalise_jointly, most_informative
from decoders.eeg.electrodes import MOTOR, template_positions
from decoders.eeg.reference import Cap, derive
from decoders.errors import DecoderError
from drivers.core.recording import Stream
from tests.support.builders import (
    all_right,
    columns,
    dataset,
    eeg_stream,
    finals,
    fit,
    method,
    planted,
    reloaded,
    trained,
)

NAMES = ["Fp1", *MOTOR, "M1", "M2"]
CAP = Cap([name.upper() for name in NAMES], ["eeg"] * len(NAMES))


@pytest.mark.slow
@pytest.mark.parametrize("classes", ["ab", "abc"])
@pytest.mark.parametrize("name", EEG_DESIGNS)
def test_each_decoder_finds_planted_classes_and_survives_its_file(name, classes, tmp_path):
    model = trained(planted(classes=classes), ",".join(classes), decoder=name)
    test = planted(6, 6, classes, seed=1)
    assert all_right(model, test) and finals(reloaded(model, tmp_path), test) == finals(model, test)


@pytest.mark.slow
@pytest.mark.parametrize("name", EEG_DESIGNS)
def test_shuffled_labels_give_chance(name):
    """With 20 channels for 24 trials, a filter that had seen the test trials would score near 1."""
    runs = [planted(n_channels=20, seed=seed, sfreq=96.0) for seed in range(4)]
    for seed, (_, cues) in enumerate(runs):
        np.random.default_rng(seed + 10).shuffle(cues.samples)
    results = [cross_validate(dataset(*pair, settings=method(decoder=name))) for pair in (runs[:2], runs[2:])]
    assert abs(np.mean([result["auc"] for result in results]) - 0.5) < 0.17


def as_raw(data):
    info = mne.create_info(NAMES, 100.0, "eeg")
    info.set_montage(
        mne.channels.make_dig_montage({n: template_positions()[n.upper()] for n in NAMES}, coord_frame="head")
    )
    return mne.io.RawArray(data, info)


@pytest.mark.parametrize(
    ("reference", "by_mne"),
    [
        ("Average", lambda raw: raw.set_eeg_reference("average")),
        ("mastoids", lambda raw: raw.set_eeg_reference(["M1", "M2"]).drop_channels(["M1", "M2"])),
        ("cz", lambda raw: raw.set_eeg_reference(["CZ"]).drop_channels(["CZ"])),
        ("bipolar", lambda raw: mne.set_bipolar_reference(raw, ["FC3", "FC4"], ["CP3", "CP4"]).pick([-2, -1])),
        ("c3-cz, c4-fp1", lambda raw: mne.set_bipolar_reference(raw, ["C3", "C4"], ["CZ", "Fp1"]).pick([-2, -1])),
    ],
)
def test_references_agree_with_mne(reference, by_mne):
    data = np.random.default_rng(0).standard_normal((len(NAMES), 20))
    with mne.use_log_level("error"):
        theirs = by_mne(as_raw(data.copy())).get_data()
    np.testing.assert_allclose(derive(CAP, method(reference=reference), None).matrix @ data, theirs, atol=1e-12)


def test_the_laplacian_keeps_a_source_under_an_electrode_and_loses_what_is_everywhere():
    matrix, names = derive(CAP, method(reference="laplacian"), None)
    distances = np.array([np.linalg.norm(template_positions()[name] - template_positions()["C3"]) for name in names])
    near, wide = (matrix @ np.exp(-((distances / width) ** 2)) for width in (0.04, 0.2))
    assert names[near.argmax()] == "C3" and np.abs(wide).max() < 0.2 * near.max()
    np.testing.assert_allclose(matrix.sum(axis=1), 0, atol=1e-9)


def with_eyes(streams, strength):
    """A seventh electrode, of the type EOG, whose signal reaches the scalp."""
    eeg, rng = streams[0], np.random.default_rng(3)
    eyes = strength * (rng.standard_normal(len(eeg.timestamps)) + np.sin(2 * np.pi * 3 * eeg.timestamps))
    mixed = eeg_stream(np.column_stack((eeg.samples + np.outer(eyes, np.linspace(0.9, 0.2, 6)), eyes)))
    channels = (*mixed.info.channels[:6], replace(mixed.info.channels[6], name="VEOG", type="eog"))
    return [Stream(replace(mixed.info, channels=channels), mixed.samples, mixed.timestamps), streams[1]]


@pytest.mark.parametrize("eog", ["auto", "veog"])
def test_eog_regression_finds_the_planted_shares_and_then_needs_its_channel(eog, tmp_path):
    model = reloaded(trained(with_eyes(planted(), 60), "a,b", decoder="band-power", eog=eog), tmp_path)
    np.testing.assert_allclose(model.branches[0].front.filters[0, :, 6], -np.linspace(0.9, 0.2, 6), atol=0.01)
    test = with_eyes(planted(8, seed=1), 300)
    assert all_right(model, [columns(test[0], [6, 5, 4, 3, 2, 1, 0]), test[1]])
    with pytest.raises(bci.InputError, match="VEOG"):
        finals(model, planted(8))


def test_a_subset_is_all_that_the_model_needs():
    model = trained(planted(), "a,b", channels="e1; E0")
    eeg, cues = planted(8, seed=1)
    assert model.branches[0].channels == ("E0", "E1") and all_right(model, [columns(eeg, [1, 0]), cues])


@pytest.mark.parametrize(
    ("reject", "n_channels", "n_trials"), [("none", 6, 24), ("channels", 5, 24), ("trials", 5, 23)]
)
def test_a_noisy_channel_and_a_trial_with_an_artefact_are_left_out_by_name(reject, n_channels, n_trials):
    streams, notes = planted(), []
    streams[0].samples[:, 4] *= 30
    streams[0].samples[abs(streams[0].timestamps - 14) < 1] *= 2.5
    model = fit(dataset(streams, settings=method(reject=reject)), notes=notes)
    assert (len(model.branches[0].channels), model.training["n_trials"]) == (n_channels, n_trials)
    assert ("noisy: E4" in str(notes), "1 of 24" in str(notes)) == (n_channels == 5, n_trials == 23)


def test_joint_diagonalisation_finds_planted_sources_and_agrees_with_pyriemann():
    rng = np.random.default_rng(0)
    mixing, powers = rng.standard_normal((6, 6)), np.ones((3, 6)) + rng.uniform(-0.1, 0.1, (3, 6))
    powers[[0, 1, 2], [0, 1, 2]] = 0.3, 0.45, 0.6
    covariances = np.array([mixing * class_powers @ mixing.T for class_powers in powers])
    found = np.abs(diagonalise_jointly(covariances) @ mixing)
    assert sorted(found.argmax(axis=1)) == list(range(6)) and (np.sort(found)[:, -2] < 1e-3 * found.max(axis=1)).all()
    ours, theirs = most_informative(covariances, 3), CSP(3).fit(covariances, np.arange(3)).filters_
    assert np.abs(ours @ mixing).argmax(axis=1).tolist() == [0, 1, 2]
    np.testing.assert_allclose(np.abs(ours @ mixing), np.abs(theirs @ mixing), atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decoder": "fbscp"}, "Did you mean 'fbcsp'"),
        ({"decoder": "csp,tangent"}, "one for each modality"),
        ({"decoder": "hbt-area"}, "is for fNIRS"),
        ({"reference": "laplacian"}, "needs 16 electrodes"),
        ({"reference": "mastoids"}, "no working mastoids"),
        ({"reference": "E0-E0"}, "from itself"),
        ({"channels": "E0,C3"}, "needs 'C3'"),
        ({"channels": "motor"}, "No working EEG channel"),
        ({"eog": "auto"}, "type EOG"),
        ({"bands": "8"}, "LOW:HIGH"),
        ({"bands": "30:8"}, "1 Hz wide"),
        ({"bands": "8:70"}, "cannot hold rhythms"),
        ({"reject": "all"}, "none, channels, trials"),
        ({"stop_at": 90}, "such as 0.9"),
        ({"modulation": 110}, "frequency.domain"),
    ],
)
def test_a_method_that_cannot_work_is_refused_with_its_cause(options, message):
    with pytest.raises((DecoderError, bci.InputError), match=message):
        trained(planted(12), "a,b", **options)
