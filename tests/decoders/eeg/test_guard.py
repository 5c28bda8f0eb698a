"""The guard ahead of the EEG front ends, on a planted cap whose electrodes share a few sources."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import sosfilt
from sklearn.linear_model import LinearRegression

from decoders.core.hops import ABSENT, BAD_CHANNELS, FLAT, GAP, NON_FINITE, TOO_FEW_CHANNELS, UNUSABLE, join_hops
from decoders.eeg.guard.covariance import CapCovariance, most_estimated
from decoders.eeg.guard.extractor import Guard, cap_covariance_of
from decoders.eeg.guard.regression import CapModel
from decoders.eeg.guard.repair import fillers
from decoders.errors import DecoderError
from decoders.kernels.filters import design_bandpass
from tests.support.builders import planted_cap, random_cuts, trained
from tests.support.spoiling import FAULTS, spoilt

SFREQ = 128
HOP = 8
N_CHANNELS = 15
PICKS = np.arange(N_CHANNELS)
REASONS = {"flat": "flat", "nan": "non-finite", "wild": "noisy", "noise": "noisy", "dead": "flat"}


@pytest.fixture(scope="module")
def branch():
    return trained(planted_cap(), "a,b", decoder="csp").branches[0]


@pytest.fixture
def eeg():
    return planted_cap(4, seed=1)[0]


class Tap:
    """Keeps the samples that a guard gives its front end."""

    def __init__(self, guard):
        self._extractor = guard.extractor
        self._parts = []
        guard.extractor = self

    def process(self, samples, timestamps):
        self._parts.append(np.array(samples))
        return self._extractor.process(samples, timestamps)

    @property
    def samples(self):
        return np.concatenate(self._parts)


def guarded(branch, eeg, picks=PICKS):
    guard = Guard(branch, picks)
    tap = Tap(guard)
    hops = guard.process(eeg.samples, eeg.timestamps)
    return guard, hops, tap.samples


def left_out_at(guard, seconds):
    earlier = [names for hop, names in guard.changes if (hop + 1) * HOP <= seconds * SFREQ]
    return earlier[-1] if earlier else {}


def in_band(branch, samples):
    return sosfilt(branch.cap_covariance.sos, samples - samples[0], axis=0)


def test_clean_samples_pass_unchanged(branch, eeg):
    guard, hops, _ = guarded(branch, eeg)
    plain = branch.front.start(PICKS).process(eeg.samples, eeg.timestamps)
    assert all(np.array_equal(ours, theirs) for ours, theirs in zip(hops, plain, strict=True))
    assert not guard.changes and not guard.has_altered


def test_the_stored_covariance_is_that_of_the_band_passed_signal(branch):
    measured = np.cov(in_band(branch, planted_cap(seed=2)[0].samples).T)
    assert np.linalg.norm(branch.cap_covariance.matrix - measured) < 0.15 * np.linalg.norm(measured)


def test_the_regressions_are_those_of_scikit_learn():
    rng = np.random.default_rng(0)
    samples = rng.standard_normal((4000, 6)) @ (np.eye(6) + 0.3 * rng.standard_normal((6, 6)))
    is_out = np.array([False, True, False, False, True, False])
    regression = CapModel(samples.T @ samples / len(samples), 0).without(is_out)
    for channel in range(6):
        sources = ~is_out & (np.arange(6) != channel)
        reference = LinearRegression(fit_intercept=False).fit(samples[:, sources], samples[:, channel])
        residual = samples[:, channel] - reference.predict(samples[:, sources])
        np.testing.assert_allclose(-regression.to_residuals[sources, channel], reference.coef_, atol=0.03)
        assert regression.covariance[channel, channel] == pytest.approx(np.mean(residual**2), rel=0.01)
    assert not regression.to_residuals[np.ix_(is_out, ~is_out)].any()


@pytest.mark.parametrize("sfreq", [128, 250, 2048])
def test_fillers_have_the_covariance_of_the_residuals_in_every_window(sfreq):
    sos = design_bandpass((8, 30), sfreq, 4)
    wanted = np.array([[9.0, 2.0, 0.0], [2.0, 4.0, -1.0], [0.0, -1.0, 16.0]])
    filtered = sosfilt(sos, np.tile(fillers(sos, sfreq, wanted), (5, 1)), axis=0)
    for start in (2 * sfreq, 3 * sfreq + 17):
        window = filtered[start : start + sfreq]
        np.testing.assert_allclose(window.T @ window / sfreq, wanted, atol=0.6)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failing_electrode_is_named_estimated_and_taken_back(branch, eeg, fault):
    guard, hops, repaired = guarded(branch, spoilt(eeg, ["E7"], fault, 5.03, 12))
    assert [left_out_at(guard, seconds) for seconds in (5, 6.5, 12, 16)] == [{}, *[{"E7": REASONS[fault]}] * 2, {}]
    assert "E7" in left_out_at(guard, 5.7) and all(set(names) <= {"E7"} for _, names in guard.changes)
    assert not (hops.flags[hops.times > 1] & UNUSABLE).any()
    assert (hops.flags[(hops.times > 6) & (hops.times < 12)] == BAD_CHANNELS).all() and hops.flags[-1] == 0
    truth = in_band(branch, eeg.samples)[:, 7]
    estimate = in_band(branch, repaired)[:, 7]
    during = slice(6 * SFREQ, 12 * SFREQ)
    assert np.corrcoef(truth[during], estimate[during])[0, 1] > 0.9
    # The electrode has an offset of millivolts, and neither change of source puts a step into it.
    assert np.abs(estimate).max() < 1.5 * np.abs(truth).max()
    np.testing.assert_allclose(estimate[17 * SFREQ :], truth[17 * SFREQ :], atol=0.1)


def test_an_estimate_has_the_power_of_the_electrode_even_where_the_others_tell_little(eeg):
    """A regression alone would look like a lasting desynchronisation."""
    branch = trained(planted_cap(private=30), "a,b", decoder="csp").branches[0]
    eeg = planted_cap(8, seed=1, private=30)[0]
    _, _, repaired = guarded(branch, spoilt(eeg, ["E7"], "nan", 2))
    assert in_band(branch, repaired)[:, 7].var() == pytest.approx(in_band(branch, eeg.samples)[:, 7].var(), rel=0.15)


@pytest.mark.parametrize("seed", range(6))
def test_several_noisy_electrodes_are_told_from_their_neighbours(branch, eeg, seed):
    names = np.random.default_rng(seed).choice(branch.channels, 4, replace=False).tolist()
    guard, hops, _ = guarded(branch, spoilt(eeg, names, "noise", 5, seed=seed))
    assert left_out_at(guard, 9) == dict.fromkeys(names, "noisy") and hops.flags[-1] == BAD_CHANNELS


def test_a_model_of_other_people_bears_more_noise(branch, eeg):
    eeg.samples[:, 7] += 18 * np.random.default_rng(0).standard_normal(len(eeg.samples))
    pooled = replace(branch, cap_covariance=replace(branch.cap_covariance, is_pooled=True))
    assert left_out_at(guarded(branch, eeg)[0], 9) == {"E7": "noisy"} and not guarded(pooled, eeg)[0].changes


def test_four_electrodes_cannot_do_without_one(eeg):
    few = trained(planted_cap(), "a,b", decoder="csp", channels="E1,E3,E11,E13").branches[0]
    guard, hops, _ = guarded(few, spoilt(eeg, ["E3"], "noise", 5), np.array([1, 3, 11, 13]))
    assert left_out_at(guard, 9) == {"E3": "noisy"} and hops.flags[-1] & TOO_FEW_CHANNELS


def test_an_electrode_that_clips_is_saturated(branch, eeg):
    column = eeg.samples[:, 3]
    column[5 * SFREQ :] = np.minimum(column[5 * SFREQ :] + 400, np.median(column) + 400)
    guard, _, _ = guarded(branch, eeg)
    assert left_out_at(guard, 15) == {"E3": "saturated"}


@pytest.mark.parametrize("fault", ["flat", "noise"])
def test_with_too_few_left_the_windows_are_unusable_until_they_are_clean_again(branch, eeg, fault):
    names = branch.channels[: most_estimated(N_CHANNELS) + 2]
    guard, hops, _ = guarded(branch, spoilt(eeg, names, fault, 5, 10))
    assert set(names) <= set(left_out_at(guard, 8))
    assert (hops.flags[(hops.times > 5.5) & (hops.times < 10.8)] & TOO_FEW_CHANNELS).all()
    assert not hops.flags[hops.times > 16].any()


@pytest.mark.parametrize(("value", "flag"), [(np.nan, NON_FINITE), (0.0, FLAT)])
def test_a_fault_of_the_whole_stream_names_no_electrode(branch, eeg, value, flag):
    eeg.samples[5 * SFREQ : 8 * SFREQ] = value
    guard, hops, _ = guarded(branch, eeg)
    assert left_out_at(guard, 7) == {} and hops.flags[7 * SFREQ // HOP] & flag


def test_a_lost_packet_costs_only_the_windows_that_hold_it(branch, eeg):
    eeg.samples[5 * SFREQ : 5 * SFREQ + 2] = np.nan
    _, hops, _ = guarded(branch, eeg)
    plain = branch.front.start(PICKS).process(eeg.samples, eeg.timestamps)
    assert np.array_equal(hops.flags != 0, plain.flags != 0)


@pytest.mark.parametrize("change", ["gain", "hum"])
def test_what_happens_to_the_whole_cap_is_blamed_on_no_electrode(branch, eeg, change):
    if change == "gain":
        eeg.samples[:] *= 6
    else:
        hum = np.sin(2 * np.pi * 50 * eeg.timestamps) * np.minimum(eeg.timestamps, 1)
        eeg.samples[:] += np.outer(hum, np.random.default_rng(0).uniform(100, 300, N_CHANNELS))
    assert not guarded(branch, eeg)[0].changes


def test_an_absent_or_dropped_electrode_is_estimated_whatever_its_column_holds(branch, eeg):
    picks = np.r_[ABSENT, np.arange(N_CHANNELS - 1)]
    lacking, without, _ = guarded(branch, replace(eeg, samples=eeg.samples[:, 1:].copy()), picks)
    dropping = Guard(branch, PICKS)
    dropping.drop(["E0"])
    dropped = dropping.process(spoilt(eeg, ["E0"], "wild", 0).samples, eeg.timestamps)
    assert list(lacking.changes) == [(0, {"E0": "absent"})] and list(dropping.changes) == [(0, {"E0": "dropped"})]
    np.testing.assert_allclose(without.features, dropped.features, atol=1e-9)


def test_a_dropped_electrode_comes_back_when_the_operator_says_so(branch, eeg):
    guard = Guard(branch, PICKS)
    for start, names in ((0, []), (300, ["E2", "E9"]), (600, ["E9"]), (900, [])):
        guard.drop(names)
        guard.process(eeg.samples[start : start + 300], eeg.timestamps[start : start + 300])
    assert list(guard.changes) == [(37, {"E2": "dropped", "E9": "dropped"}), (75, {"E9": "dropped"}), (112, {})]


def test_a_step_across_a_gap_is_no_fault_of_an_electrode(branch, eeg):
    eeg.samples[643:, 4] += 5000
    eeg.timestamps[643:] += 2
    guard, hops, _ = guarded(branch, eeg)
    assert not guard.changes and hops.flags[643 // HOP] == GAP and hops.flags[-1] == 0


@pytest.mark.parametrize("seed", range(8))
def test_the_output_does_not_depend_on_the_chunks(branch, eeg, seed):
    rng = np.random.default_rng(seed)
    for _ in range(7):
        names = rng.choice(branch.channels, rng.choice([1, 1, 2, 9]), replace=False).tolist()
        start = rng.uniform(0, 20)
        eeg = spoilt(eeg, names, rng.choice(list(FAULTS)), start, start + rng.exponential(1.5), seed)
    samples = eeg.samples.astype(rng.choice(["float32", "float64"]))
    n_samples = len(samples)
    interruption, drop = rng.integers(1, n_samples, 2)

    def run(cuts):
        guard = Guard(branch, PICKS)
        starts = sorted({cut.start for cut in cuts} | {interruption, drop})
        parts = []
        for start, stop in zip(starts, [*starts[1:], n_samples], strict=True):
            if start == interruption:
                guard.interrupt()
            if start == drop:
                guard.drop(["E5"])
            parts.append(guard.process(samples[start:stop], eeg.timestamps[start:stop]))
        return join_hops(parts), list(guard.changes)

    whole, changes = run([slice(0, n_samples)])
    cut, cut_changes = run(random_cuts(rng, n_samples, 700))
    assert len(whole.times) == n_samples // HOP and len(changes) > 3 and changes == cut_changes
    assert all(np.array_equal(first, second) for first, second in zip(whole, cut, strict=True))


def test_passing_over_samples_leaves_the_same_state(branch, eeg):
    eeg = spoilt(eeg, ["E1"], "noise", 2, 9)
    _, whole, _ = guarded(branch, eeg)
    guard = Guard(branch, PICKS)
    guard.pass_over(eeg.samples[:803], eeg.timestamps[:803])
    later = guard.process(eeg.samples[803:], eeg.timestamps[803:])
    assert np.array_equal(later.features, whole.features[100:]) and np.array_equal(later.flags, whole.flags[100:])


def test_an_older_riemannian_model_takes_the_covariance_from_its_front_end(eeg):
    older = replace(trained(planted_cap(), "a,b").branches[0], cap_covariance=None)
    cap = cap_covariance_of(older)
    measured = np.cov(sosfilt(cap.sos, eeg.samples - eeg.samples[0], axis=0).T)
    assert np.linalg.norm(cap.matrix - measured) < 0.25 * np.linalg.norm(measured)
    guard, hops, _ = guarded(older, spoilt(eeg, ["E7"], "noise", 5))
    assert left_out_at(guard, 9) == {"E7": "noisy"} and hops.flags[-1] == BAD_CHANNELS


def test_an_older_csp_model_names_a_flat_electrode_but_cannot_do_without_it(branch, eeg):
    guard, hops, _ = guarded(replace(branch, cap_covariance=None), spoilt(eeg, ["E7"], "flat", 5, 12))
    assert left_out_at(guard, 9) == {"E7": "flat"} and hops.flags[9 * SFREQ // HOP] & FLAT
    assert left_out_at(guard, 13) == {}


@pytest.mark.parametrize("matrix", [[[1.0, 2.0], [2.0, 1.0]], [[1.0, 0.5], [0.0, 1.0]], [[0.0, 0.0], [0.0, 0.0]]])
def test_a_matrix_that_is_no_covariance_is_refused(branch, matrix):
    with pytest.raises(DecoderError, match="covariance"):
        CapCovariance(sos=branch.cap_covariance.sos, matrix=np.array(matrix), low_powers=np.ones(2))
