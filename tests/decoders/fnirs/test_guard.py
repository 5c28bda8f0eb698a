"""The fNIRS front end without the pairs that fail."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from decoders.core.hops import ABSENT, BAD_PAIRS, NO_LIGHT, OUT_OF_RANGE, Hops
from decoders.fnirs.frequency_domain import reconstruction
from decoders.fnirs.guard import start_guarded
from tests.support.builders import in_chunks, random_cuts, trained
from tests.support.references.planted_fnirs import DISTANCES, planted_fnirs

METHODS = {
    "auto": {},
    "motion": {"motion": True},
    "tcca": {"scalp": "tcca", "aux": "belt"},
    "csp": {"decoder": "hb-csp"},
}
LIGHT, _, BELT = planted_fnirs(8, seed=1, scalp=1)
SAMPLES = np.column_stack((LIGHT.samples, BELT.samples[::2]))
TIMES = LIGHT.timestamps


@cache
def branch_of(method):
    return trained(planted_fnirs(12, scalp=1), "a,b", **METHODS[method]).branches[0]


def start(branch):
    return start_guarded(branch, np.arange(len(branch.channels)))


def with_light(pair, share):
    samples = SAMPLES.copy()
    samples[:, 2 * pair : 2 * pair + 2] *= share[:, None]
    return samples


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_while_all_pairs_work_the_guard_changes_no_bit(method):
    branch = branch_of(method)
    guard = start(branch)
    unguarded = branch.front.start(np.arange(len(branch.channels))).process(SAMPLES, TIMES)
    for got, expected in zip(guard.process(SAMPLES, TIMES), unguarded, strict=True):
        assert np.array_equal(got, expected)
    assert not guard.changes


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("pair", [1, 5])
@pytest.mark.parametrize("fade_seconds", [0.01, 8])
def test_nothing_of_a_dark_pair_is_left_in_the_features_once_it_is_named(method, pair, fade_seconds):
    branch = branch_of(method)
    share = np.where(TIMES < 70, 500 ** -np.clip((TIMES - 40) / fade_seconds, 0, 1), 1)
    guard = start(branch)
    hops = guard.process(with_light(pair, share), TIMES)
    (named, left_out), (back, none) = guard.changes
    assert (left_out, none) == ({f"S{pair}_D{pair}": "dark"}, {})
    assert 40 < hops.times[named] < 43
    assert 70 < hops.times[back] < 90
    assert (hops.flags[named:back] == BAD_PAIRS).all()

    dropping = start(branch)
    dropping.drop(left_out)
    assert np.array_equal(hops.features[named:back], dropping.process(SAMPLES, TIMES).features[named:back])
    errors = np.abs(hops.features - start(branch).process(SAMPLES, TIMES).features) / branch.classifier.spread
    assert errors[back:].max() < 10  # a filter that starts afresh has to settle; the step would give thousands
    assert errors[-50:].max() < errors[back:].max() / 5


def test_a_lost_short_pair_is_made_up_for_by_one_that_sees_the_same_scalp():
    def with_two_views(streams):
        streams[0].samples[:, 8:10] = streams[0].samples[:, 10:12] ** 0.5 * streams[0].samples[:, 8:10] ** 0.3
        return streams

    branch = trained(with_two_views(planted_fnirs(12, scalp=3)), "a,b").branches[0]
    samples = with_two_views(planted_fnirs(8, seed=1, scalp=3))[0].samples

    def scores(*dropped):
        guard = start(branch)
        guard.drop(dropped)
        return branch.classifier.score(guard.process(samples, TIMES))[60:, 0]

    assert 5 in branch.front.shorts
    assert np.corrcoef(scores(), scores("S5_D5"))[0, 1] > 0.9


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("names", "flag"),
    [(["S4_D4", "S5_D5"], BAD_PAIRS), (["S0_D0", "S5_D5"], BAD_PAIRS), (["S0_D0", "S1_D1"], NO_LIGHT)],
)
def test_only_the_loss_of_over_a_third_of_the_long_pairs_is_too_much(method, names, flag):
    guard = start(branch_of(method))
    guard.drop(names)
    assert (guard.process(SAMPLES, TIMES).flags[60:] == flag).all()


def test_dropping_holds_from_the_next_hop_and_ends_at_once():
    branch = branch_of("tcca")
    guard = start(branch)
    guard.process(SAMPLES[:200], TIMES[:200])
    guard.drop(["S2_D2", "S9_D9"])
    guard.process(SAMPLES[200:300], TIMES[200:300])
    guard.drop([])
    after = guard.process(SAMPLES[300:], TIMES[300:])
    assert list(guard.changes) == [(200, {"S2_D2": "dropped"}), (300, {})]
    assert np.array_equal(after.features, start(branch).process(SAMPLES, TIMES).features[300:])


def test_a_pair_that_lacks_a_wavelength_is_absent():
    branch = branch_of("auto")
    absent = start_guarded(branch, np.r_[0:5, ABSENT, 6:12])
    dropping = start(branch)
    dropping.drop(["S2_D2"])
    assert np.array_equal(absent.process(SAMPLES, TIMES).features, dropping.process(SAMPLES, TIMES).features)
    assert list(absent.changes) == [(0, {"S2_D2": "absent"})]


@pytest.mark.parametrize(("value", "reason"), [(np.nan, "non-finite"), (0.0, "dark"), (1.0, "flat")])
def test_a_pair_without_measurements_is_named_too(value, reason):
    samples = SAMPLES.copy()
    samples[200:300, 3] = value
    guard = start(branch_of("auto"))
    assert np.isfinite(guard.process(samples, TIMES).features).all()
    assert [left_out for _, left_out in guard.changes] == [{"S1_D1": reason}, {}]


def test_tempered_features_score_less_unless_they_are_out_of_range():
    classifier = replace(branch_of("auto").classifier, intercept=np.array([0.2, -0.2]))
    z = np.random.default_rng(0).normal(0, [[1], [3], [30]], (3, len(classifier.centre)))
    features = classifier.centre + classifier.spread * z
    hops = Hops(classifier.tempered(features, 0.6), np.zeros(3), np.zeros(3, np.int64))
    np.testing.assert_allclose(classifier.score(hops)[:2], 0.6 * classifier.on(features)[:2])
    assert hops.flags.tolist() == [0, 0, OUT_OF_RANGE]


@pytest.mark.parametrize("seed", range(8))
def test_output_is_identical_under_any_chunking(seed):
    rng = np.random.default_rng(seed)
    branch = branch_of(list(METHODS)[seed % len(METHODS)])
    branch = replace(branch, front=replace(branch.front, hop=int(rng.integers(1, 4)), lag_hops=40))
    samples = SAMPLES.astype(rng.choice(["float32", "float64"]))
    for factor in (1 / 500, 1 / 500, 30, 0, np.nan):
        first = rng.integers(len(TIMES))
        samples[first : first + rng.integers(1, 150), rng.integers(12)] *= factor
    times = TIMES + 9 * (np.arange(len(TIMES)) > rng.integers(len(TIMES)))
    whole = start(branch)
    hops = whole.process(samples, times)
    assert whole.changes
    for cuts in (random_cuts(rng, len(times)), [slice(index, index + 1) for index in range(len(times))]):
        guard = start(branch)
        for expected, got in zip(hops, in_chunks(guard, samples, times, cuts), strict=True):
            assert np.array_equal(expected, got, equal_nan=True)
        assert guard.changes == whole.changes


def test_a_pair_of_modulated_light_is_dark_by_its_amplitude_and_noisy_by_its_phase():
    branch = branch_of("auto")
    unmix = np.array([reconstruction((760.0, 850.0), distance, 140.0) for distance in DISTANCES])
    front = replace(branch.front, unmix=unmix, n_phases=2)
    measures = ("760 ac", "850 ac", "760 phase", "850 phase")
    channels = tuple(f"S{pair}_D{pair} {measure}" for pair in range(6) for measure in measures)
    rng = np.random.default_rng(0)
    amplitudes = with_light(1, np.where(TIMES < 40, 1, 1 / 500))[:, :12].reshape(-1, 6, 2)
    phases = rng.normal(0, 0.1, amplitudes.shape) % 360
    phases[200:, 1:3] = rng.uniform(0, 360, phases[200:, 1:3].shape)
    guard = start(replace(branch, front=front, channels=channels))
    guard.process(np.concatenate((amplitudes, phases), axis=2).reshape(len(TIMES), -1), TIMES)
    number, left_out = guard.changes[-1]
    assert left_out == {"S1_D1": "dark", "S2_D2": "noisy"}
    assert TIMES[number] < 43
