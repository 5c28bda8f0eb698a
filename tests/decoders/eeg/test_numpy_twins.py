"""The SIMD kernels against their specification in NumPy, on seeded random front ends and signals."""

import numpy as np
import pytest
from scipy.signal import butter

from decoders.core.hops import FLAT, GAP, NON_FINITE, OUT_OF_RANGE, WARMUP, Hops
from decoders.eeg.log_variance import EegFrontEnd
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.kernels.fallback import SimdOrNumpy
from decoders.kernels.filters import filter_from_rest
from tests.support.builders import in_chunks, random_cuts

SFREQ = 64.0
BANDS = np.array([(8.0, 13.0), (13.0, 30.0), (4.0, 8.0)])
BANK = np.array([butter(2, band, "bandpass", fs=SFREQ, output="sos") for band in BANDS])
ADAPTATION = {"fixed": (10.0, 0.0), "recentring": (10.0, 60.0), "new person": (0.0, 60.0)}  # trust and memory


@pytest.fixture
def run(monkeypatch):
    """Runs a front end on its kernel or on its twin, and makes sure that it was the one."""

    def run(front, samples, *, simd, cuts=(slice(None),), timestamps=None, n_passed=0):
        monkeypatch.setenv("BCI_NO_SIMD", "0" if simd else "1")
        monkeypatch.setattr(SimdOrNumpy, "has_fallen_back", False)
        if timestamps is None:
            timestamps = np.arange(len(samples)) / SFREQ
        extractor = front.start(np.arange(front.n_channels))
        extractor.pass_over(samples[:n_passed], timestamps[:n_passed])
        hops = Hops(*in_chunks(extractor, samples[n_passed:], timestamps[n_passed:], cuts))
        assert SimdOrNumpy.has_fallen_back != simd
        return hops

    return run


def assert_agree(kernel, twin, tolerance=1e-9):
    np.testing.assert_array_equal(kernel.times, twin.times)
    np.testing.assert_array_equal(kernel.flags, twin.flags)
    np.testing.assert_allclose(kernel.features, twin.features, rtol=0, atol=tolerance, equal_nan=False)


def eeg(rng, mixing, seconds):
    return 10 * rng.standard_normal((int(seconds * SFREQ), len(mixing))) @ mixing


def riemannian(rng, mixing, sizes, adaptation="recentring", n_bands=2, hop=8, window_hops=6):
    """A front end whose references are those of the EEG that ``mixing`` (n_sources, n_channels) gives."""
    n_channels = mixing.shape[1]
    filters = [np.linalg.qr(rng.standard_normal((n_channels, size)))[0].T for size in sizes]
    reference = np.zeros((len(sizes), n_bands, max(sizes), max(sizes)))
    for band in range(n_bands):
        filtered = filter_from_rest(BANK[band], eeg(rng, mixing, 30))
        for view, size in enumerate(sizes):
            components = filtered @ filters[view].T
            reference[view, band, :size, :size] = components.T @ components / len(components)
    trust, memory = ADAPTATION[adaptation]
    return TangentFrontEnd(
        sfreq=SFREQ, hop=hop, window_hops=window_hops, sos=BANK[:n_bands], filters=np.vstack(filters), sizes=sizes,
        reference=(reference + reference.swapaxes(2, 3)) / 2, trust=trust, memory=memory, bands=BANDS[:n_bands],
        parity=np.ones(sum(sizes)), covariance=np.eye(n_channels),
    )  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("sizes", [(1,), (2, 1), (3, 4, 5), (4, 13), (24, 15), (32,), (9, 1, 17, 6, 2), (64,)], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_they_agree_at_any_size(sizes, seed, run):
    rng = np.random.default_rng([seed, *sizes])
    mixing = rng.standard_normal((max(sizes) + 3, max(sizes) + seed))
    hop, window_hops = rng.integers(1, 12, 2).tolist()
    front = riemannian(rng, mixing, sizes, list(ADAPTATION)[seed], seed + 1, hop, window_hops)
    samples = eeg(rng, mixing, 30 * hop / SFREQ)
    assert_agree(run(front, samples, simd=True), run(front, samples, simd=False))


@pytest.mark.slow
@pytest.mark.parametrize("adaptation", ADAPTATION)
@pytest.mark.parametrize("spectrum", ["rank 1", "rank 5", "14 decades", "equal"])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_they_agree_on_rank_deficient_and_ill_conditioned_signals(spectrum, adaptation, unit, run):
    rng = np.random.default_rng(0)
    amplitudes = {
        "rank 1": np.arange(12) < 1,
        "rank 5": np.arange(12) < 5,
        "14 decades": np.geomspace(1, 1e-7, 12),
        "equal": np.ones(12),
    }
    mixing = unit * amplitudes[spectrum][:, None] * np.linalg.qr(rng.standard_normal((12, 12)))[0]
    front = riemannian(rng, mixing, (12, 7, 3), adaptation)
    samples = eeg(rng, mixing, 6)
    assert_agree(run(front, samples, simd=True), run(front, samples, simd=False))


def with_faults(rng, mixing):
    """Samples and timestamps of 100 s of EEG, whose gain drifts, with each fault that the front end tells apart."""
    samples = eeg(rng, mixing, 100)
    timestamps = np.arange(len(samples)) / SFREQ
    samples *= np.geomspace(1, rng.uniform(0.5, 2), len(samples))[:, None]
    starts = rng.permutation(np.arange(6, 96, 5))
    stretches = iter([(start <= timestamps) & (timestamps < start + 2) for start in starts])
    for gain in (0.01, 0.1, 0.3, 3, 8, 100):
        samples[next(stretches)] *= gain
    for size in (1, 4, 8, 20):  # the electrodes have come off
        stretch = next(stretches)
        samples[stretch] = size * rng.standard_normal(samples[stretch].shape)
    for _ in range(2):  # bridged
        stretch = next(stretches)
        samples[stretch] = samples[stretch, :1]
    samples[next(stretches), 2] = 7.0
    samples[next(stretches), 3] = np.nan
    timestamps[np.argmax(next(stretches)) :] += 5
    return samples, timestamps


@pytest.mark.slow
@pytest.mark.parametrize("adaptation", ADAPTATION)
@pytest.mark.parametrize("seed", range(3))
def test_they_flag_and_adapt_alike_through_faults_in_any_chunks(seed, adaptation, run):
    rng = np.random.default_rng(seed)
    mixing = np.geomspace(1, 0.01, 10)[:, None] * rng.standard_normal((10, 10))
    front = riemannian(rng, mixing, (10, 3), adaptation, n_bands=1, hop=16, window_hops=3)
    samples, timestamps = with_faults(rng, mixing)
    kernel = run(front, samples, timestamps=timestamps, simd=True, cuts=random_cuts(rng, len(samples)))
    twin = run(front, samples, timestamps=timestamps, simd=False, cuts=random_cuts(rng, len(samples)))
    assert_agree(kernel, twin, tolerance=1e-8)
    assert {0, WARMUP, GAP, NON_FINITE, FLAT, OUT_OF_RANGE} <= set(twin.flags.tolist())


@pytest.mark.parametrize("size", [3, 4])
def test_both_flag_bridged_electrodes_at_the_usual_power_unless_the_view_is_small(size, run):
    rng = np.random.default_rng(0)
    front = riemannian(rng, np.eye(size), (size,))
    samples = np.repeat(eeg(rng, np.eye(1), 3), size, axis=1)
    twin = run(front, samples, simd=False)
    assert_agree(run(front, samples, simd=True), twin)
    assert twin.flags[-1] == (OUT_OF_RANGE if size == 4 else 0)


@pytest.mark.parametrize("gain", [0.1, 10])
def test_both_replace_a_populations_reference_with_a_very_different_person(gain, run):
    rng = np.random.default_rng(0)
    front = riemannian(rng, np.eye(6), (6, 3), "new person")
    samples = gain * eeg(rng, np.eye(6), 6)
    twin = run(front, samples, simd=False)
    assert_agree(run(front, samples, simd=True), twin)
    assert twin.flags[-1] == 0


@pytest.mark.parametrize("seed", range(3))
def test_neither_chunks_nor_hops_passed_over_change_a_bit_of_the_twin(seed, run):
    rng = np.random.default_rng(seed)
    mixing = rng.standard_normal((6, 6))
    front = riemannian(rng, mixing, (6, 3), list(ADAPTATION)[seed])
    samples = eeg(rng, mixing, 8)
    n_passed = int(rng.integers(len(samples) - 100))
    whole = run(front, samples, simd=False)
    rest = run(front, samples, simd=False, n_passed=n_passed, cuts=random_cuts(rng, len(samples) - n_passed))
    for expected, got in zip(whole, rest, strict=True):
        np.testing.assert_array_equal(expected[n_passed // front.hop :], got)


@pytest.mark.parametrize("seed", range(6))
def test_the_log_variance_kernel_agrees_with_its_twin(seed, run):
    rng = np.random.default_rng(seed)
    n_channels, n_filters, hop, window_hops = rng.integers(4, 14, 4).tolist()
    filters = rng.standard_normal((len(BANK), n_filters, n_channels))
    recentring = {"reference": np.full(len(BANK) * n_filters, 7.0), "memory": 60.0} if seed % 2 else {}
    front = EegFrontEnd(sfreq=SFREQ, hop=hop, window_hops=window_hops, sos=BANK, filters=filters, **recentring)
    samples, timestamps = with_faults(rng, rng.standard_normal((n_channels, n_channels)))
    kernel = run(front, samples, timestamps=timestamps, simd=True)
    twin = run(front, samples, timestamps=timestamps, simd=False, cuts=random_cuts(rng, len(samples)))
    assert_agree(kernel, twin)
