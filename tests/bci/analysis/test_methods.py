"""The analyses on plain arrays, against planted truths and other libraries."""

import inspect

import mne
import numpy as np
import pytest
from scipy import signal, stats

import bci
from bci import analysis
from bci.analysis.methods import components, filters, pac, statistics
from bci.analysis.methods.erd import POWER_METHODS, epoch_power
from bci.analysis.methods.gamma_fit import fit_gammas
from bci.analysis.methods.hrf import describe_shape
from bci.analysis.methods.responses import CANONICAL
from tests.support.planted import (
    HB_SFREQ,
    SFREQ,
    background,
    band_noise,
    blocks,
    coupled,
    hrf_response,
    pink,
    resting,
    tapping,
)
from tests.support.references.analyses import plain_loop


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_the_analytic_signal_and_the_spectrogram_are_scipys(rng):
    values = rng.standard_normal((2, 4000))
    sos = signal.butter(5, (30, 35), "bandpass", fs=SFREQ, output="sos")
    ours = next(filters.analytic(values, SFREQ, [(30, 35)]))
    theirs = signal.hilbert(signal.sosfiltfilt(sos, values))
    np.testing.assert_allclose(ours[:, 600:-600], theirs[:, 600:-600], atol=2e-3)
    taper = signal.get_window("hann", 129, fftbins=False)
    _, times, theirs = signal.spectrogram(values, 129.0, taper, noverlap=29, scaling="spectrum")
    ours = filters.spectrogram(values, 129.0, times - 0.5 / 129, np.arange(3.0, 41), 1 - 1 / 129, "hann")
    np.testing.assert_allclose(ours, 2 * theirs[:, 3:41], atol=2e-4)


def test_morlet_power_is_mnes(rng):
    epoch = rng.standard_normal((2, 800))
    freqs = np.arange(8.0, 31)
    theirs = mne.time_frequency.tfr_array_morlet(epoch[None], SFREQ, freqs, 10, output="power", verbose="error")[0]
    np.testing.assert_allclose(epoch_power(epoch, SFREQ, np.arange(2.0, 5), freqs, "morlet"), theirs[..., 256:513:128])


@pytest.mark.parametrize("power", POWER_METHODS)
def test_erd_measures_a_halved_rhythm_and_puts_its_cluster_there(rng, power):
    times = np.arange(7 * SFREQ) / SFREQ - 2.5
    epochs = pink(rng, (20, 3, len(times)))
    epochs[:, 1] += 8 * np.sin(2 * np.pi * (10.5 * times + rng.random((20, 1)))) * np.where(times > 0, 0.5, 1)
    result = analysis.erd(epochs, SFREQ, -2.5, power=power, permutations=200)
    assert result["window_percent"][1, 0] == pytest.approx(-75, abs=3)
    assert np.abs(result["window_percent"][::2]).max() < 30
    assert (
        result["p_value"] <= 0.01 and result["clusters"][0]["mask"][1, 0].all() and result["clusters"][0]["t_sum"] < 0
    )


@pytest.mark.slow
def test_a_two_sided_cluster_test_of_two_samples_treats_both_signs_alike(rng):
    """Of one cell that always passes the threshold or not, it is the permutation t-test."""
    first, second = rng.standard_normal((2, 30, 1))
    first += 2.3 * np.sqrt((first.var(ddof=1) + second.var(ddof=1)) / 30) - first.mean() + second.mean()
    for pair in ((first, second), (second, first)):
        (cluster,) = statistics.cluster_test(*pair, [None], 3000, 0)
        assert cluster["p_value"] == pytest.approx(stats.ttest_ind(*pair).pvalue[0], abs=0.007)
        assert cluster["t_sum"] == pytest.approx(stats.ttest_ind(*pair).statistic[0])


def test_the_test_of_a_mean_leaves_out_what_is_lacking(rng):
    values = rng.standard_normal((9, 3))
    values[:2, 1] = values[1:, 2] = np.nan
    ours = statistics.t_test(values)
    theirs = stats.ttest_1samp(values[2:, 1], 0)
    assert [ours[key][1] for key in ("p_value", "low", "high")] == pytest.approx(
        [theirs.pvalue, *theirs.confidence_interval()]
    )
    assert np.isnan(ours["p_value"][2])


@pytest.mark.parametrize("is_locked", [True, False])
def test_assr_tells_a_locked_response_from_one_that_only_grows(rng, is_locked):
    times = np.arange(2 * SFREQ) / SFREQ - 0.75
    phases = 0 if is_locked else np.arange(80)[:, None] / 80
    epochs = 6 * pink(rng, (80, 3, len(times)))
    epochs[:, 2] += 2 * np.sin(2 * np.pi * (40 * times + phases)) * (abs(times - 0.25) < 0.25)
    result = analysis.assr(epochs, SFREQ, -0.75)
    assert (result["p_values"] < 0.01).tolist() == [False, False, is_locked] and result["rise_p_values"][2] < 0.01
    assert result["amplitude"][2] == pytest.approx(2 if is_locked else 0, abs=0.25)


def test_a_hum_in_step_with_the_sounds_is_no_response(rng):
    times = np.arange(2 * SFREQ) / SFREQ - 0.75
    result = analysis.assr(6 * pink(rng, (80, 3, len(times))) + 2 * np.sin(2 * np.pi * 40 * times), SFREQ, -0.75)
    assert result["is_steady"] and result["p_value"] > 0.05


def task_and_noise(rng, n_pairs=3):
    onsets, task = blocks(rng, 24)
    times = np.arange(len(task))[:, None] / HB_SFREQ
    steady = ((times >= onsets) & (times < onsets + 10)).T
    responses = [1.2 * hrf_response(steady[start::2].sum(axis=0), 5, 6, 1 / 6) for start in (0, 1)]
    return {"a": onsets[::2], "b": onsets[1::2]}, responses, background(rng, len(task) / HB_SFREQ, 1, n_pairs).hbo


@pytest.mark.parametrize("basis", ["canonical", "gaussian"])
def test_glm_recovers_planted_responses_and_their_difference(rng, basis):
    onsets, (a, b), hbo = task_and_noise(rng)
    hbo[0] += a + 0.4 * b
    result = analysis.glm(hbo, HB_SFREQ, onsets, duration=10, basis=basis)
    sizes = np.array([1, 0.4, 0.6]) * (1 if basis == "canonical" else 0.88)
    assert result["contrasts"] == ["a", "b", "a - b"] and (result["q_value"][[0, 2], 0] < 0.01).all()
    assert (result["low"][:, 0] < sizes).all() and (sizes < result["high"][:, 0]).all()
    assert result["q_value"][:, 1:].min() > 0.05
    truth = np.interp(onsets["a"][0] + result["times"], np.arange(len(a)) / HB_SFREQ, a)
    assert np.abs(result["response"][0, 0] - truth).max() < 0.3


def test_a_robust_fit_shrugs_off_jolts_and_a_nuisance_regressor_narrows_the_interval(rng):
    onsets, (a, _), hbo = task_and_noise(rng, 2)
    spoilt = hbo[0] + a
    for onset in onsets["a"][:5]:
        spoilt[int((onset + 10) * HB_SFREQ) :][:8] += 30
    errors = [
        abs(analysis.glm(spoilt, HB_SFREQ, onsets, duration=10, fit=fit, noise="white")["effect"][0, 0] - 1)
        for fit in ("robust", "ols")
    ]
    assert errors[0] < 0.2 and errors[1] > 0.3
    plain, helped = (
        analysis.glm(a + 0.2 * hbo[0] + hbo[1], HB_SFREQ, onsets, duration=10, nuisance=nuisance)
        for nuisance in (None, hbo[1])
    )
    assert helped["t"][0, 0] > 3 * plain["t"][0, 0]


@pytest.mark.slow
def test_glm_holds_its_level_where_white_noise_does_not(rng):
    onsets, _, hbo = task_and_noise(rng, 1)
    hbo = 0.4 * pink(rng, (60, hbo.shape[1]), 1.5) + 0.15 * band_noise(rng, (60, hbo.shape[1]), HB_SFREQ, 0.08, 0.12)
    shares = [
        (analysis.glm(hbo, HB_SFREQ, onsets, fit="ols", noise=noise)["p_value"] <= 0.05).mean()
        for noise in ("ar", "white")
    ]
    assert shares[0] < 0.11 and shares[1] > 0.3


@pytest.mark.parametrize("seed", range(3))
def test_the_modulation_index_is_scipys_divergence_at_any_shift(seed):
    rng = np.random.default_rng(seed)
    count = 3000
    phases = np.angle(np.exp(1j * np.cumsum(rng.uniform(-0.05, 0.3, (2, count)), axis=1)))
    amplitudes = rng.random((3, count)) + 0.3 * (1 + np.cos(phases[0]))
    shifts = np.r_[0, 1, count - 1, rng.integers(count, size=3)]
    means = [
        [
            stats.binned_statistic(phase, np.roll(amplitudes, -shift, 1), bins=18, range=(-np.pi, np.pi))[0]
            for phase in phases
        ]
        for shift in shifts
    ]
    theirs = stats.entropy(means, np.ones(18), axis=-1) / np.log(18)
    np.testing.assert_allclose(pac.modulation_index(amplitudes.T, phases, shifts)[0], theirs, atol=1e-10)


def test_pac_finds_the_planted_band_and_site_with_the_index_of_a_plain_loop(rng):
    eeg, hbo, *_ = coupled(rng, 300)
    result = analysis.pac(eeg, SFREQ, hbo, HB_SFREQ)
    assert (result["peak"][:2], result["peak_band_hz"], result["p_value"]) == ((0, 0), [30, 35], 1 / 201)
    fast = signal.resample_poly(hbo[:1], 16, 1, axis=1, padtype="line")
    assert result["index"][0, 0, 5] == pytest.approx(plain_loop(eeg[:1], fast, SFREQ, 0)[0, 0, 0, 5], rel=0.06)
    assert result["profiles"][0, 0, 5].argmax() in range(6, 12) and (result["p_values"][1:] > 0.01).all()


@pytest.mark.parametrize("delay", [5.0, 8.0])
def test_lag_finds_alphas_dip_and_takes_betas_shadow_away(rng, delay):
    eeg, hbo, *_ = resting(rng, 1500, delay)
    result = analysis.lag(eeg, SFREQ, hbo, HB_SFREQ, hbr=-hbo)
    assert result["peak_band"] == "alpha" and abs(result["peak_lag_s"] - delay) < 1 and result["p_value"] < 0.01
    beta, clean = (result[key][0, 3, result["lags"] == delay] for key in ("correlation", "deconvolved"))
    assert beta < -0.2 and abs(clean / beta) < 0.3 and result["gammas"][0]["gain"] < 0 < result["gammas"][1]["gain"]


def test_the_gammas_of_keles_are_recovered_through_the_powers_own_slowness():
    lags = np.arange(-60, 61) / 2

    def gamma(peak, width):
        shape = 8 * np.log(2) * (peak / width) ** 2
        density = stats.gamma(shape + 1, scale=peak / shape).pdf
        return density(lags) / density(peak)

    autocorrelation = np.exp(-abs(lags) / 2)
    response = gamma(8.5, 7.3) - 0.331 * gamma(21.4, 20.31)
    fit = fit_gammas(lags, -0.05 * np.convolve(response, autocorrelation, "same"), autocorrelation)
    assert [*fit.values()][:6] == pytest.approx([8.5, 7.3, 21.4, 20.31, 0.331, -0.05], rel=0.01)


def test_the_decomposition_finds_planted_factors_and_trca_the_repeated_one(rng):
    spatial = rng.random((6, 2))
    freqs = np.arange(40)
    spectral = np.exp(-(((freqs[:, None] - [10, 22]) / 2.5) ** 2))
    courses = 2 * rng.standard_normal((10, 2, 60))
    courses[:, 1] = (np.arange(60) > 30) + 0.1 * courses[:, 1]
    trials = np.einsum("cr,fr,krt->kcft", spatial, spectral, courses) + rng.normal(0, 0.05, (10, 6, 40, 60))
    result = components.trtd(trials)
    factor = np.abs(result["loadings"]).argmax()
    assert components.pearson_r(result["spatial"][:, factor], spatial[:, 1]) > 0.97
    assert components.pearson_r(result["spectral"][:, factor], spectral[:, 1]) > 0.97
    assert abs(components.pearson_r(np.einsum("cf,kcft->kt", result["filter"], trials), courses[:, 1]).mean()) > 0.98


@pytest.mark.slow
def test_a_personal_response_beats_the_canonical_one_and_the_decomposition_the_average(rng):
    eeg, hbo, onsets, _ = tapping(rng, 3.2, 12)
    result = analysis.hrf(eeg, SFREQ, hbo, HB_SFREQ, onsets)
    r = dict(zip(result["methods"], result["r"].mean(axis=1), strict=True))
    errors = dict(zip(result["methods"], result["nrmse"].mean(axis=1), strict=True))
    assert (
        abs(result["time_to_peak_s"] - 3.2) < 0.8 and sorted(result["active"]) == [0, 1, 2] and result["p_value"] < 0.01
    )
    assert all(r["TRTD"] > r[other] and errors["TRTD"] < errors[other] for other in ("TRTD, canonical HRF", "CA-BA"))
    assert result["fnirs_window"][0] < describe_shape(CANONICAL, 10)["fnirs_window"][0] - 1


@pytest.mark.parametrize("name", analysis.__all__)
def test_the_docstring_describes_every_parameter(name):
    function = getattr(analysis, name)
    for parameter in inspect.signature(function).parameters:
        assert f"\n    {parameter}: " in inspect.getdoc(function)


NOISE = np.random.default_rng(1).standard_normal((2, 3000))


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("lag", (NOISE, 100, NOISE, 10), "needs 180 s"),
        ("pac", (NOISE, 100, NOISE * np.nan, 10), "NaN"),
        ("pac", (NOISE, 10, NOISE, 10), "cannot hold rhythms"),
        ("glm", (NOISE * [[1], [0]], 10, {"a": [1]}), "flat channel"),
        ("glm", (NOISE, 10, {"a": [10, 50]}), "2 of class 'a'"),
        ("glm", (NOISE, 10, {"a": np.arange(9) * 30, "b": np.arange(9) * 30}), "from each other"),
        ("erd", (NOISE.reshape(10, 2, -1), 100, 0), "`baseline` must lie within"),
        ("assr", (NOISE[0], 100, 0), "shape"),
        ("hrf", (NOISE, 100, NOISE, 10, [6, 7]), "Too few trials"),
    ],
)
def test_arrays_that_cannot_be_analysed_are_refused_with_the_cause(name, arguments, message):
    with pytest.raises(bci.InputError, match=message):
        getattr(analysis, name)(*arguments)
