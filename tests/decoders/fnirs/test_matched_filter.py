"""The matched filter of the default fNIRS decoder, on probes without short pairs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from decoders.designs import FNIRS_DESIGNS
from decoders.fnirs import matched_filter
from decoders.fnirs.matched_filter import discriminant, noise_covariance
from drivers.core.recording import Stream
from drivers.core.stream import Channel, StreamInfo, optical_name
from tests.support.builders import dataset, finals, fit, marker_stream, method, reloaded
from tests.support.references.planted_fnirs import SFREQ, slow
from tests.support.simulated import scored


def row_of_pairs(n_pairs, n_trials, seed, *, responses, scalp=3.0, placed=True):
    """Haemoglobin of long pairs 20 mm apart under one scalp, and cues. ``responses`` is (n_classes, n_pairs) in µM."""
    rng = np.random.default_rng(seed)
    onsets = 15 + 20.0 * np.arange(n_trials)
    labels = rng.permutation(n_trials) % len(responses)
    times = np.arange(0, onsets[-1] + 16, 1 / SFREQ)
    brain = 0.1 * slow(rng, len(times), n_pairs)
    for onset, label in zip(onsets, labels, strict=True):
        brain += np.outer(np.exp(-(((times - onset - 6) / 3) ** 2)), responses[label])
    skin = scalp * slow(rng, len(times)) * (1 + 0.4 * np.sin(2 * np.arange(n_pairs)))
    hb = np.stack((brain + skin, -0.3 * brain + 0.15 * skin), axis=2) + rng.normal(0, 0.2, (*brain.shape, 2))
    channels = []
    for pair in range(n_pairs):
        optodes = {"source": f"S{(pair + 1) // 2}", "detector": f"D{pair // 2}"}
        position = (20.0 * pair, 0.0, 0.0) if placed else None
        for kind in ("hbo", "hbr"):
            name = optical_name(*optodes.values(), kind, None)
            channels.append(Channel(name=name, type=kind, unit="uM", distance=30.0, position=position, **optodes))
    info = StreamInfo(name="light", kind="fnirs", sfreq=SFREQ, dtype="float64", channels=tuple(channels))
    return [Stream(info, hb.reshape(len(times), -1), times), marker_stream(["abc"[i] for i in labels], onsets)]


def patches(n_pairs, n_classes=2, size=0.4):
    """Responses (n_classes, n_pairs), each around a place of its own."""
    centres = np.linspace(0, n_pairs - 1, n_classes + 2)[1:-1, None]
    return size * np.exp(-0.5 * ((np.arange(n_pairs) - centres) / 1.5) ** 2)


def auc_of_auto_and_of_its_ldas(monkeypatch, n_pairs, classes="a,b", **probe):
    training = row_of_pairs(n_pairs, 24, 0, **probe)
    test = row_of_pairs(n_pairs, 60, 1, **probe)
    monkeypatch.setitem(FNIRS_DESIGNS, "ldas", replace(FNIRS_DESIGNS["auto"], matched=0.0))
    models = [fit(dataset(training, classes=classes, settings=method(decoder=name))) for name in ("auto", "ldas")]
    return [scored(model, test)["auc"] for model in models]


def test_with_many_trials_it_is_scikit_learns_lda():
    rng = np.random.default_rng(0)
    labels = np.arange(60_000) % 3
    features = (rng.normal(size=(len(labels), 5)) + np.eye(3, 5)[labels]) @ rng.normal(size=(5, 5))
    lda = LinearDiscriminantAnalysis(solver="lsqr").fit(features, labels)
    coef, intercept = discriminant(lda.means_, np.bincount(labels), lda.covariance_, lda.covariance_)
    theirs = lda.decision_function(features[:50])
    ours = features[:50] @ coef.T + intercept
    np.testing.assert_allclose(np.diff(ours), np.diff(theirs), atol=0.01)


def test_the_weights_are_the_posterior_mean_over_the_priors_sizes():
    rng = np.random.default_rng(1)
    noise, prior = (np.cov(rng.normal(size=(4, 9))) for _ in range(2))
    means = rng.normal(size=(2, 4))
    difference = means[0] - means[1]
    shape = prior / np.trace(np.linalg.solve(noise, prior))
    error = noise * (1 / 5 + 1 / 8)
    likelihoods = []
    estimates = []
    for size in matched_filter._SIZES:
        for unshaped in matched_filter._UNSHAPED:
            signal = 2 * size * (shape + unshaped * noise / 4)
            likelihoods.append(multivariate_normal.pdf(difference, cov=signal + error))
            estimates.append(signal @ np.linalg.solve(signal + error, difference))
    coef, intercept = discriminant(means, np.array([5, 8]), noise, prior)
    expected = np.linalg.solve(noise, np.average(estimates, axis=0, weights=likelihoods))
    np.testing.assert_allclose(coef[0] - coef[1], expected, rtol=1e-6)
    assert np.ptp(coef @ means.mean(axis=0) + intercept) < 1e-9


def test_what_the_pairs_share_is_not_shrunk_and_missing_values_do_not_make_a_pair_look_quiet():
    rng = np.random.default_rng(2)
    noise = 5 * rng.normal(size=(4000, 1)) + rng.normal(size=(4000, 24))
    np.testing.assert_allclose(noise_covariance(noise, 4), 25 + np.eye(24), rtol=0.08)
    noise[:1000, 0] = np.nan
    covariance = noise_covariance(noise, 4)
    assert covariance[0, 0] == pytest.approx(26, rel=0.08) and np.linalg.eigvalsh(covariance).min() > 0


@pytest.mark.slow
@pytest.mark.parametrize(("placed", "classes"), [(True, "a,b"), (False, "a,b"), (True, "a,b,c")])
def test_the_scalps_blood_is_taken_out_without_short_pairs(monkeypatch, placed, classes):
    responses = patches(12, len(classes.split(",")))
    auto, ldas = auc_of_auto_and_of_its_ldas(monkeypatch, 12, classes, responses=responses, placed=placed)
    assert auto > max(0.9, ldas + 0.05)


@pytest.mark.slow
@pytest.mark.parametrize("n_pairs", [1, 2, 8])
def test_a_response_of_the_whole_of_a_small_probe_is_not_taken_for_the_scalp(monkeypatch, n_pairs):
    responses = np.outer([0.8, 0], np.ones(n_pairs))
    auto, ldas = auc_of_auto_and_of_its_ldas(monkeypatch, n_pairs, responses=responses, scalp=0.3)
    assert auto > max(0.85, ldas - 0.01)


@pytest.mark.slow
@pytest.mark.parametrize("placed", [True, False])
def test_a_large_probe_is_whitened_in_patches(monkeypatch, placed):
    sizes = []
    monkeypatch.setattr(matched_filter, "MOST_PAIRS", 8)
    monkeypatch.setattr(
        matched_filter, "noise_covariance", lambda noise, n: sizes.append(n) or noise_covariance(noise, n)
    )
    auto, ldas = auc_of_auto_and_of_its_ldas(monkeypatch, 24, responses=patches(24), placed=placed)
    assert set(sizes) == {6} and auto > max(0.9, ldas)


@pytest.mark.slow
def test_the_noise_is_learnt_between_the_training_trials_and_from_no_sample_of_a_held_out_one():
    streams = row_of_pairs(4, 16, 0, responses=patches(4))
    onsets = streams[1].timestamps
    times = streams[0].timestamps

    def weights(start, stop):
        """Those of a model of the first 12 trials, if there is noise from ``start`` to ``stop``."""
        jolts = np.random.default_rng(0).normal(0, 9, streams[0].samples.shape)
        samples = streams[0].samples + jolts * ((times >= start) & (times < stop))[:, None]
        data = dataset([replace(streams[0], samples=samples), streams[1]])
        return fit(data, np.arange(12)).branches[0].classifier.coef

    clean = weights(0, 0)
    assert np.array_equal(weights(onsets[12] - 2, np.inf), clean)
    assert not np.allclose(weights(onsets[11] + 11, onsets[12] - 3), clean, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("fault", [np.nan, 0.0])
def test_a_failing_pair_does_not_spread_through_the_filter(fault, tmp_path):
    model = reloaded(fit(dataset(row_of_pairs(12, 24, 0, responses=patches(12)))), tmp_path)
    light, cues = row_of_pairs(12, 40, 1, responses=patches(12))
    light.samples[light.timestamps > 5, 8:10] = fault
    results = finals(model, [light, cues])
    assert all(list(final.left_out) == ["S2_D2"] for final in results)
    assert np.mean([final.label == final.cue for final in results]) > 0.75


@pytest.mark.slow
def test_the_shortest_window_and_trials_that_overlap_are_trained_on():
    light, _ = row_of_pairs(3, 40, 0, responses=patches(3))
    slowest = Stream(replace(light.info, sfreq=1.0), light.samples[::5], light.timestamps[::5])
    crowded = marker_stream(["a", "b"] * 20, 15 + 5.0 * np.arange(40))
    model = fit(dataset([slowest, crowded], settings=replace(method(), fnirs_window=(4.0, 5.0))))
    assert model.branches[0].front.window_hops == 2
    assert all(final.label for final in finals(model, [slowest, crowded]))
