import mne
import numpy as np
import pytest
from pyriemann.spatialfilters import CSP
from scipy.signal import butter, sosfilt

from decoders.core import hops
from decoders.eeg.csp import class_means, data_subspace, fit_csp
from decoders.eeg.log_variance import EegFrontEnd
from decoders.kernels.filters import filter_from_rest
from tests.support.builders import in_chunks, random_cuts

SFREQ, HOP, WINDOW = 128.0, 8, 128
BANK = np.array([butter(3, band, "bandpass", fs=SFREQ, output="sos") for band in ((8, 14), (14, 30))])
TIMESTAMPS = np.arange(2000) / SFREQ


def front_end(filters, hop=HOP):
    return EegFrontEnd(sfreq=SFREQ, hop=hop, window_hops=WINDOW // HOP, sos=BANK, filters=filters)


@pytest.fixture
def noise():
    rng = np.random.default_rng(0)
    return 10 * rng.standard_normal((2000, 7)), front_end(rng.standard_normal((2, 3, 7)))


def run(front, samples, timestamps=TIMESTAMPS):
    return front.start(np.arange(front.n_channels)).process(samples, timestamps)


def test_the_filter_matches_scipy(noise):
    samples, _ = noise
    np.testing.assert_allclose(
        filter_from_rest(BANK[0], samples), sosfilt(BANK[0], samples - samples[0], axis=0), atol=1e-10
    )


def test_features_match_scipy_filtering_then_mne_csp(noise):
    """The reference filters every channel and then projects; the kernel does it the other way round."""
    samples, _ = noise
    csps, windows = [], []
    for sos in BANK:
        filtered = sosfilt(sos, samples - samples[0], axis=0).T
        windows.append(np.array([filtered[:, end - WINDOW : end] for end in range(WINDOW, 2001, HOP)]))
        with mne.use_log_level("error"):
            csps.append(mne.decoding.CSP(4, log=True).fit(windows[-1][::8], np.arange(30) % 2))
    expected = np.hstack([csp.transform(band_windows) for csp, band_windows in zip(csps, windows, strict=True)])
    result = run(front_end(np.array([csp.filters_[:4] for csp in csps])), samples)
    full = result.flags == 0
    assert full.tolist() == [False] * 15 + [True] * 235
    np.testing.assert_allclose(result.features[full], expected, atol=1e-9)
    assert np.array_equal(result.times, TIMESTAMPS[HOP - 1 :: HOP])


def two_classes(rng, n_channels=8, n_trials=40):
    sources = rng.standard_normal((n_trials, n_channels, 400))
    labels = np.arange(n_trials) % 2
    for source, gain in enumerate((3.0, 0.4, 1.8, 0.7)):
        sources[labels == 1, source] *= gain
    return rng.standard_normal((n_channels, n_channels)) @ sources, labels


def covariances(epochs):
    return epochs @ epochs.transpose(0, 2, 1) / epochs.shape[2]


def test_csp_filters_match_mne_and_pyriemann():
    epochs, labels = two_classes(np.random.default_rng(1))
    epochs /= np.linalg.norm(epochs, axis=(1, 2), keepdims=True)  # neither peer scales trials itself
    ours = fit_csp(class_means(covariances(epochs), labels), np.eye(8), 4, 0.0)
    with mne.use_log_level("error"):
        from_mne = mne.decoding.CSP(4, component_order="alternate").fit(epochs, labels).filters_[:4]
    from_pyriemann = CSP(8).fit(covariances(epochs), labels).filters_
    for theirs in (from_mne, from_pyriemann):
        cosines = np.abs(ours @ theirs.T) / np.outer(np.linalg.norm(ours, axis=1), np.linalg.norm(theirs, axis=1))
        assert cosines.max(axis=1).min() > 0.9999


@pytest.mark.parametrize("shrinkage", [0.0, 0.05])
def test_csp_works_at_the_true_rank(shrinkage):
    epochs, labels = two_classes(np.random.default_rng(2))
    epochs = np.concatenate((epochs, epochs[:, :1]), axis=1)  # a bridged electrode
    epochs = (epochs - epochs.mean(axis=1, keepdims=True)).astype(np.float32).astype(float)  # average reference
    means = class_means(covariances(epochs), labels)
    basis = data_subspace(means.mean(axis=0))
    assert basis.shape == (9, 7)
    power = np.log((fit_csp(means, basis, 4, shrinkage) @ epochs).var(axis=2))
    assert np.isfinite(power).all()
    assert power[labels == 1, 0].min() > power[labels == 0, 0].max()


@pytest.mark.parametrize("seed", range(12))
def test_output_is_identical_under_any_chunking(seed):
    rng = np.random.default_rng(seed)
    n_channels = int(rng.integers(1, 12))
    front = front_end(rng.standard_normal((2, int(rng.integers(1, 5)), n_channels)), hop=int(rng.integers(1, 20)))
    samples = rng.standard_normal((2000, 12)).astype(rng.choice(["float32", "float64"]))
    samples[rng.integers(0, 2000, 5), rng.integers(0, 12, 5)] = np.nan
    samples[700:760] = 3.0
    timestamps, picks = TIMESTAMPS + 9 * (np.arange(2000) > rng.integers(2000)), rng.permutation(12)[:n_channels]
    whole = front.start(picks).process(samples, timestamps)
    for cuts in (random_cuts(rng, 2000), [slice(index, index + 1) for index in range(2000)]):
        for expected, got in zip(whole, in_chunks(front.start(picks), samples, timestamps, cuts), strict=True):
            assert np.array_equal(expected, got)


def test_an_electrode_offset_causes_no_swing(noise):
    samples, front = noise
    np.testing.assert_allclose(run(front, samples + 4000).features, run(front, samples).features, atol=1e-8)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, 1e200])
def test_a_non_finite_sample_flags_only_the_windows_that_hold_it(noise, value):
    samples, front = noise
    clean = run(front, samples)
    samples[803, 2] = value
    result = run(front, samples)
    assert np.flatnonzero(result.flags == hops.NON_FINITE).tolist() == list(range(100, 116))
    assert np.isfinite(result.features).all()
    np.testing.assert_allclose(result.features[140:], clean.features[140:], atol=1e-6)


def test_a_railed_channel_and_a_gap_are_flagged(noise):
    samples, front = noise
    samples[400:480, 0] = 32767
    result = run(front, samples, TIMESTAMPS + 2 * (np.arange(2000) >= 1200))
    assert np.flatnonzero(result.flags & hops.FLAT).tolist() == list(range(51, 75))
    assert np.flatnonzero(result.flags & hops.GAP).tolist() == list(range(150, 166))


def test_a_channel_that_clips_is_flagged_while_it_does(noise):
    samples, front = noise
    samples[400:800, 0] = np.clip(samples[400:800, 0] + 400 * np.sin(2 * np.pi * 50 * TIMESTAMPS[400:800]), -300, 300)
    flagged = np.flatnonzero(run(front, samples).flags[15:]) + 15
    assert 50 <= flagged[0] < 60 and flagged.tolist() == list(range(flagged[0], 115))
    assert set(run(front, samples).flags[flagged]) == {hops.SATURATED}


def test_a_chunk_that_lacks_columns_is_refused(noise):
    samples, front = noise
    with pytest.raises(ValueError, match="7 or more"):
        run(front, samples[:, :5])
