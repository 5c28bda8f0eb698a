"""The Riemannian front end against SciPy and pyRiemann."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace
from scipy.signal import butter, sosfilt, sosfilt_zi

from decoders.core import hops
from decoders.eeg.riemann.constants import FLOOR, SHRINKAGE
from decoders.eeg.riemann.front import TangentFrontEnd
from tests.support.builders import in_chunks, random_cuts

SFREQ, HOP, WINDOW_HOPS, N_CHANNELS, SIZES = 128.0, 7, 9, 9, (7, 3)
BANDS = np.array([(8.0, 13.0), (13.0, 30.0)])
SOS = np.array([butter(3, band, "bandpass", fs=SFREQ, output="sos") for band in BANDS])
FILTERS = np.random.default_rng(1).standard_normal((sum(SIZES), N_CHANNELS))
VIEWS = [slice(*edges) for edges in pairwise(np.cumsum((0, *SIZES)))]


def noise(seconds, seed=0):
    samples = 300 + 10 * np.random.default_rng(seed).standard_normal((int(seconds * SFREQ), N_CHANNELS))
    return samples, np.arange(len(samples)) / SFREQ


def components(samples):
    projected = samples @ FILTERS.T
    return np.array([sosfilt(sos, projected, axis=0, zi=sosfilt_zi(sos)[:, :, None] * projected[0])[0] for sos in SOS])


def front_end(**changes):
    filtered = components(noise(30, seed=9)[0])
    reference = np.zeros((2, 2, max(SIZES), max(SIZES)))
    for padded, view, size in zip(reference, VIEWS, SIZES, strict=True):
        padded[:, :size, :size] = [np.cov(band[:, view].T) for band in filtered]
    front = TangentFrontEnd(
        sfreq=SFREQ, hop=HOP, window_hops=WINDOW_HOPS, sos=SOS, filters=FILTERS, sizes=SIZES, trust=10.0, memory=0.0,
        reference=(reference + reference.swapaxes(2, 3)) / 2, bands=BANDS, parity=np.ones(sum(SIZES)),
        covariance=np.eye(N_CHANNELS),
    )  # fmt: skip
    return replace(front, **changes)


def run(front, samples, timestamps):
    return front.start(np.arange(N_CHANNELS)).process(samples, timestamps)


def test_features_are_pyriemanns_tangent_vectors_of_scipys_windows():
    samples, timestamps = noise(4)
    front = front_end()
    length = HOP * WINDOW_HOPS
    wanted = []
    for view, references, size in zip(VIEWS, front.reference, SIZES, strict=True):
        for band, reference in zip(components(samples), references[:, :size, :size], strict=True):
            reference = reference + SHRINKAGE * np.trace(reference) / size * np.eye(size)
            windows = [band[end - length : end, view] for end in range(length, len(band) + 1, HOP)]
            covariances = np.array([window.T @ window / length + FLOOR * reference for window in windows])
            wanted.append(TangentSpace().fit(reference[None]).transform(covariances))
    got = run(front, samples, timestamps)
    np.testing.assert_allclose(got.features[WINDOW_HOPS - 1 :], np.hstack(wanted), atol=1e-8)
    assert got.flags.tolist() == [hops.WARMUP] * (WINDOW_HOPS - 1) + [0] * len(wanted[0])


@pytest.mark.parametrize("seed", range(4))
def test_neither_chunks_nor_hops_passed_over_change_a_bit_while_it_adapts(seed):
    rng = np.random.default_rng(seed)
    samples, timestamps = noise(20, seed)
    front = front_end(memory=60.0)
    samples[rng.integers(len(samples)), 2] = np.nan
    timestamps[rng.integers(len(samples)) :] = timestamps[-1] + 5
    whole = run(front, samples, timestamps)
    extractor = front.start(np.arange(N_CHANNELS))
    for ours, cut in zip(whole, in_chunks(extractor, samples, timestamps, random_cuts(rng, len(samples))), strict=True):
        np.testing.assert_array_equal(ours, cut)
    extractor = front.start(np.arange(N_CHANNELS))
    n_passed = int(rng.integers(len(samples) - 100))
    extractor.pass_over(samples[:n_passed], timestamps[:n_passed])
    np.testing.assert_array_equal(
        extractor.process(samples[n_passed:], timestamps[n_passed:]).features, whole.features[n_passed // HOP :]
    )


@pytest.mark.parametrize("trust", [0.0, 10.0])
def test_strange_windows_that_are_passed_over_move_the_centre_as_in_full(trust):
    samples, timestamps = noise(120)
    stretches = np.array_split(samples[: -10 * HOP], 60)
    for stretch, gain in zip(stretches[::2], np.geomspace(0.1, 8, 30), strict=True):  # through every limit on the level
        stretch *= gain
    stretches[11][:] = stretches[11][:, :1]  # bridged
    front = replace(front_end(memory=60.0), trust=trust)
    extractor = front.start(np.arange(N_CHANNELS))
    extractor.pass_over(samples[: -10 * HOP], timestamps[: -10 * HOP])
    features = extractor.process(samples[-10 * HOP :], timestamps[-10 * HOP :]).features
    np.testing.assert_array_equal(features, run(front, samples, timestamps).features[-10:])


def test_the_centre_follows_a_change_of_gains():
    samples, timestamps = noise(240)
    gains = np.geomspace(0.5, 2, N_CHANNELS)

    def shift(front):
        last = [run(front, signal, timestamps).features[-500:].mean(axis=0) for signal in (samples, samples * gains)]
        return np.linalg.norm(last[1] - last[0])

    assert shift(front_end(memory=60.0)) < 0.25 * shift(front_end())


def test_an_artefact_is_flagged_and_does_not_move_the_centre():
    samples, timestamps = noise(40)
    front = front_end(memory=60.0)
    in_artefact = abs(timestamps - 15) < 1
    spoilt = samples + 1000 * np.random.default_rng(5).standard_normal(samples.shape) * in_artefact[:, None]
    clean, got = run(front, samples, timestamps), run(front, spoilt, timestamps)
    assert (got.flags[abs(got.times - 15.3) < 0.7] == hops.OUT_OF_RANGE).all() and not got.flags[got.times > 18].any()
    assert np.abs((got.features - clean.features)[got.times > 20].mean(axis=0)).max() < 0.15


@pytest.mark.parametrize("trust", [0.0, 10.0])
@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_wrong_units_are_never_adapted_to(trust, factor):
    samples, timestamps = noise(70)
    assert run(front_end(memory=60.0, trust=trust), factor * samples, timestamps).flags.all()


def test_a_populations_centre_gives_way_to_a_new_person_before_any_decision():
    samples, timestamps = noise(20)
    got = run(front_end(memory=60.0, trust=0.0), 10 * samples, timestamps)
    assert got.flags[got.times < 3].all() and not got.flags[got.times > 5].any()
