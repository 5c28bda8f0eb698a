from dataclasses import replace

import mne
import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from decoders.core import hops
from decoders.errors import DecoderError
from decoders.fnirs.beer_lambert import absorption, path_length_factor, unmixing
from decoders.fnirs.features import FnirsFrontEnd
from decoders.fnirs.haemoglobin import HaemoglobinStream
from decoders.fnirs.probe import Pair, nearest_shorts, pair_unmixing
from tests.support.builders import in_chunks, random_cuts

SFREQ, N = 10.0, 900
TIMESTAMPS = np.arange(N) / SFREQ
SOS = butter(2, (0.01, 0.2), "bandpass", fs=SFREQ, output="sos")
NO_FILTER = np.array([[1.0, 0, 0, 1, 0, 0]])
DISTANCES, FACTORS = (30.0, 35.0, 8.0), np.array([6.1, 5.2])


def unmix(wavelengths=(760.0, 850.0)):
    return np.array([unmixing(np.array(wavelengths), distance, FACTORS) for distance in DISTANCES])


def intensity(seed=0):
    return np.exp(np.cumsum(np.random.default_rng(seed).normal(0, 0.002, (N, 6)), axis=0))


def front_end(hop=2):
    """Two long pairs, of which the first has a short one."""
    return FnirsFrontEnd(
        sfreq=SFREQ, hop=hop, window_hops=30, lag_hops=50, baseline_hops=10, raw_light=True, unmix=unmix(),
        sos=SOS, shorts=(2, -1), scalp_share=np.array([[0.7, 0.0], [0.4, 0.0]]),
    )  # fmt: skip


def haemoglobin(samples, sos, matrices=None, raw_light=True):
    matrices = unmix() if matrices is None else matrices
    columns = np.arange(samples.shape[1]).reshape(len(matrices), -1)
    return HaemoglobinStream(columns, matrices, raw_light, sos, SFREQ).process(samples, TIMESTAMPS).values


@pytest.mark.parametrize("wavelengths", [(760.0, 850.0), (690.0, 830.0), (705.0, 843.0)])
def test_beer_lambert_matches_mne(wavelengths):
    names = [f"S{pair}_D{pair} {nm:.0f}" for pair in (1, 2, 3) for nm in wavelengths]
    info = mne.create_info(names, SFREQ, "fnirs_cw_amplitude")
    for index, channel in enumerate(info["chs"]):
        channel["loc"][:10] = [0, 0.05, 0, 0, 0.05, 0, DISTANCES[index // 2] / 1000, 0.05, 0, wavelengths[index % 2]]
    with mne.use_log_level("error"):
        density = mne.preprocessing.nirs.optical_density(mne.io.RawArray(intensity().T, info))
        theirs = mne.preprocessing.nirs.beer_lambert_law(density, ppf=FACTORS).get_data().T * 1e6
    # MNE refers to the mean intensity and we to the first sample; and it rounds ln 10 to 2.303.
    theirs = (theirs - theirs[0]).reshape(N, 3, 2).transpose(0, 2, 1) * 2.303 / np.log(10)
    np.testing.assert_allclose(haemoglobin(intensity(), NO_FILTER, unmix(wavelengths)), theirs, rtol=1e-7, atol=1e-9)


def test_three_wavelengths_recover_a_planted_change():
    wavelengths, factors = np.array([690.0, 780.0, 830.0]), np.array([6.2, 6.0, 5.5])
    truth = np.column_stack((np.sin(TIMESTAMPS), -0.3 * np.sin(0.7 * TIMESTAMPS)))
    per_cm_molar = np.array([[276, 2051.96], [710, 1075.44], [974, 693.04]])
    samples = 5 * 10 ** -(1e-6 * truth @ per_cm_molar.T * factors * 3.0)
    got = haemoglobin(samples, NO_FILTER, unmixing(wavelengths, 30.0, factors)[None])
    np.testing.assert_allclose(got[:, :, 0], truth, atol=1e-9)


def test_density_and_haemoglobin_are_not_converted_twice():
    from_intensity = haemoglobin(intensity(), SOS)
    np.testing.assert_allclose(haemoglobin(-np.log(intensity()), SOS, raw_light=False), from_intensity, atol=1e-9)
    unfiltered = np.ascontiguousarray(haemoglobin(intensity(), NO_FILTER).transpose(0, 2, 1).reshape(N, 6))
    np.testing.assert_allclose(
        haemoglobin(unfiltered, SOS, np.array([np.eye(2)] * 3), False), from_intensity, atol=1e-9
    )


@pytest.mark.parametrize("hop", [1, 2, 3])
def test_features_match_scipy_and_numpy(hop):
    filtered = sosfilt(SOS, haemoglobin(intensity(), NO_FILTER), axis=0)
    series = filtered[:, :, :2].copy()
    series[:, :, 0] -= filtered[:, :, 2] * [0.7, 0.4]
    series = np.concatenate((series, series.sum(axis=1, keepdims=True)), axis=1)
    result = front_end(hop).start(np.arange(6)).process(intensity(), TIMESTAMPS)
    assert (result.flags == hops.WARMUP).sum() == 59
    for index in range(59, N // hop, 7):
        end = (index + 1) * hop
        window = series[end - 30 * hop : end] - series[end - 60 * hop : end - 50 * hop].mean(axis=0)
        slope = np.polyfit(TIMESTAMPS[: 30 * hop], window.reshape(len(window), -1), 1)[0]
        peak = np.array([window[:, 0].max(axis=0), window[:, 1].min(axis=0), window[:, 2].max(axis=0)])
        np.testing.assert_allclose(
            result.features[index], np.r_[window.mean(axis=0).ravel(), slope, peak.ravel()], atol=1e-9
        )


@pytest.mark.parametrize("hop", [1, 3])
def test_the_curvature_is_that_of_numpys_parabola_and_follows_the_other_features(hop):
    front = replace(front_end(hop), shorts=(-1, -1), curvature=True)
    features = front.start(np.arange(6)).process(intensity(), TIMESTAMPS).features
    without = replace(front, curvature=False).start(np.arange(6)).process(intensity(), TIMESTAMPS).features
    assert np.array_equal(features[:, :18], without)

    series = haemoglobin(intensity(), SOS)[:, :, :2]
    window = series[-30 * hop :] - series[-60 * hop : -50 * hop].mean(axis=0)
    curvature = 2 * np.polyfit(TIMESTAMPS[: 30 * hop], window.reshape(-1, 4), 2)[0]
    np.testing.assert_allclose(features[-1, 18:], np.r_[curvature, curvature[:2] + curvature[2:]], atol=1e-9)
    columns, weights = front.linear_features()
    np.testing.assert_allclose(features[-1, columns], np.tensordot(weights, window, 1), atol=1e-9)


@pytest.mark.parametrize("seed", range(10))
def test_output_is_identical_under_any_chunking(seed):
    rng = np.random.default_rng(seed)
    front = replace(front_end(int(rng.integers(1, 5))), curvature=bool(seed % 2))
    samples = intensity(seed).astype(rng.choice(["float32", "float64"]))
    samples[rng.integers(0, N, 3), rng.integers(0, 6, 3)] = (np.nan, 0, -1)
    timestamps = TIMESTAMPS + 9 * (np.arange(N) > rng.integers(N))
    picks = rng.permutation(6)
    whole = front.start(picks).process(samples, timestamps)
    for cuts in (random_cuts(rng, N), [slice(index, index + 1) for index in range(N)]):
        for expected, got in zip(whole, in_chunks(front.start(picks), samples, timestamps, cuts), strict=True):
            assert np.array_equal(expected, got, equal_nan=True)


@pytest.mark.parametrize("value", [0.0, -1.0, np.nan, np.inf])
@pytest.mark.parametrize(("column", "pair"), [(3, 1), (4, 0)])
def test_bad_intensity_voids_its_pair_or_the_one_that_depends_on_it(value, column, pair):
    samples = intensity()
    clean = front_end().start(np.arange(6)).process(samples, TIMESTAMPS).features
    samples[400, column] = value
    features = front_end().start(np.arange(6)).process(samples, TIMESTAMPS).features
    assert np.array_equal(features[:, 1 - pair :: 2], clean[:, 1 - pair :: 2])
    in_window_or_baseline = [*range(200, 230), *range(250, 260)]
    assert np.flatnonzero(np.isnan(features[:, pair::2]).any(axis=1)).tolist() == in_window_or_baseline
    np.testing.assert_allclose(features[260:], clean[260:], atol=0.01)


def test_an_optode_put_back_at_another_brightness_causes_no_step():
    samples = intensity()
    samples[300:330, :2] = 0
    samples[330:, :2] *= (3.0, 1.5)
    assert np.abs(haemoglobin(samples, SOS)).max() < 2 * np.abs(haemoglobin(intensity(), SOS)).max()


def test_path_length_factors_follow_the_published_curve_and_stay_positive():
    assert [round(path_length_factor(nm), 1) for nm in (690, 760, 830, 950)] == [6.2, 6.2, 5.5, 5.1]


def pair(**changes):
    return Pair(
        **{"source": "S1", "detector": "D1", "wavelengths": (760.0, 850.0), "distance": 30.0, "position": None}
        | changes
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"distance": 0.03}, "unit of length"),
        ({"distance": 300.0}, "unit of length"),
        ({"distance": None}, "no source-detector distance"),
        ({"wavelengths": (760.0, 1300.0)}, "outside the extinction table"),
        ({"wavelengths": (830.0, 830.5)}, "cannot be told apart"),
    ],
)
def test_an_implausible_pair_is_refused(changes, message):
    with pytest.raises(DecoderError, match=message):
        pair_unmixing(pair(**changes), {})


def test_a_given_path_length_factor_is_used():
    forward = absorption(np.array([760.0, 850.0])) * np.array([[3.0], [path_length_factor(850)]]) * 30
    np.testing.assert_allclose(pair_unmixing(pair(), {760.0: 3.0}) @ forward, np.eye(2), atol=1e-12)


def test_the_short_pair_is_the_nearest_or_else_shares_an_optode():
    shorts = [pair(source="S7", detector="D7", position=(0, 0, 0)), pair(source="S8", position=(50, 0, 0))]
    assert nearest_shorts(pair(position=(10, 0, 0)), shorts) == [0]
    assert nearest_shorts(pair(), shorts) == [1]
    assert nearest_shorts(pair(detector="D2"), shorts) == [0, 1]
