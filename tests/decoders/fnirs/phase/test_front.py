"""The front end with phases, behind the guard."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from decoders.core.hops import ABSENT, BAD_PAIRS, UNUSABLE
from decoders.errors import DecoderError
from decoders.fnirs.guard import start_guarded
from tests.support.builders import in_chunks, random_cuts, trained
from tests.support.references.two_layers import planted_layers

pytestmark = pytest.mark.slow

METHODS = {
    "auto": {},
    "separate": {"decoder": "amplitude-phase"},
    "tcca": {"scalp": "tcca", "motion": True},
    "inverse": {"frequency_domain": True},
}
LIGHT, _ = planted_layers(8, 1, n_short=1)
TIMES = LIGHT.timestamps
NAMES = [channel.name for channel in LIGHT.info.channels]


@cache
def branch_of(method, **options):
    return trained(planted_layers(16, 0, n_short=1), "a,b", **METHODS[method], **options).branches[0]


def columns_of(branch):
    return np.array([NAMES.index(name) for name in branch.channels])


def start(branch):
    return start_guarded(branch, columns_of(branch))


def spoilt(names, values, start=60, stop=100):
    samples = LIGHT.samples.copy()
    rows = np.flatnonzero((start <= TIMES) & (stop > TIMES))
    samples[np.ix_(rows, [NAMES.index(name) for name in names])] = values
    return samples


@pytest.mark.parametrize("method", METHODS)
def test_while_all_works_the_guard_changes_no_bit(method):
    branch = branch_of(method)
    assert "S1_D1 830 phase" in branch.channels[-8:]
    guard = start(branch)
    unguarded = branch.front.start(columns_of(branch)).process(LIGHT.samples, TIMES)
    for got, expected in zip(guard.process(LIGHT.samples, TIMES), unguarded, strict=True):
        assert np.array_equal(got, expected)
    assert not guard.changes


@pytest.mark.parametrize("method", METHODS)
def test_chunks_change_nothing_even_while_phases_and_pairs_fail(method):
    samples = spoilt(["S2_D2 690 phase"], np.nan)
    samples[550:700, 4:6] /= 500
    times = TIMES + 10 * (TIMES > 160)
    whole = start(branch_of(method))
    expected = whole.process(samples, times)
    chunked = start(branch_of(method))
    cuts = random_cuts(np.random.default_rng(0), len(times))
    for got, wanted in zip(in_chunks(chunked, samples, times, cuts), expected, strict=True):
        assert np.array_equal(got, wanted)
    assert chunked.changes == whole.changes and len(whole.changes) > 2


@pytest.mark.parametrize("method", ["auto", "separate"])
def test_a_phase_that_fails_is_named_and_its_pair_carries_on(method):
    guard = start(branch_of(method))
    hops = guard.process(spoilt(["S2_D2 690 phase"], np.nan), TIMES)
    assert [left_out for _, left_out in guard.changes] == [{"S2_D2 phase": "non-finite"}, {}]
    during = (hops.times > 60) & (hops.times < 100)
    assert (hops.flags[during] == BAD_PAIRS).all() and np.isfinite(hops.features).all()


@pytest.mark.parametrize("method", ["auto", "separate"])
def test_without_any_phase_the_scores_are_those_of_the_amplitudes_tempered(method):
    branch = branch_of(method)
    columns = columns_of(branch)
    guard = start_guarded(branch, np.where(columns < 10, columns, ABSENT))
    hops = guard.process(LIGHT.samples[:, :10], TIMES)
    assert guard.changes[-1][1] == {f"S{number}_D{number} phase": "absent" for number in range(1, 5)}

    alone = branch_of(method, amplitude_only=True)
    is_ready = hops.flags & UNUSABLE == 0
    scores = branch.classifier.on(hops.features[is_ready])[:, 0]
    expected = alone.classifier.on(start(alone).process(LIGHT.samples, TIMES).features[is_ready])[:, 0]
    factor = scores @ expected / (expected @ expected)
    np.testing.assert_allclose(scores, factor * expected, atol=1e-6)
    assert 0.5 <= factor < 1


@pytest.mark.parametrize("method", ["auto", "separate"])
@pytest.mark.parametrize("pair", ["S2_D2", "S5_D5"])
def test_nothing_of_a_dropped_pair_or_its_phase_is_decoded(method, pair):
    names = [name for name in NAMES if name.startswith(pair)]
    other_day = planted_layers(8, 2, n_short=1)[0].samples[:, [NAMES.index(name) for name in names]]
    features = []
    for samples in (LIGHT.samples, spoilt(names, other_day, 0, np.inf)):
        guard = start(branch_of(method))
        guard.drop([pair])
        features.append(guard.process(samples, TIMES).features)
        assert [left_out for _, left_out in guard.changes] == [{pair: "dropped"}]
    assert np.array_equal(*features)


@pytest.mark.parametrize("method", ["auto", "separate"])
def test_the_random_phase_of_a_dark_pair_leaves_no_trace(method):
    samples = spoilt(["S2_D2 690 phase", "S2_D2 830 phase"], np.random.default_rng(0).uniform(0, 360, (200, 2)))
    samples[300:500, 2:4] /= 500
    branch = branch_of(method)
    guard = start(branch)
    hops = guard.process(samples, TIMES)
    assert {"S2_D2": "dark"} in [left_out for _, left_out in guard.changes] and guard.changes[-1][1] == {}
    z = (hops.features - branch.classifier.centre) / branch.classifier.spread
    assert np.abs(z[hops.times > 60]).max() < 10


@pytest.mark.parametrize("factor", [0, -1, np.pi / 180])
def test_phases_that_cease_to_follow_their_amplitudes_are_left_out(factor):
    samples = LIGHT.samples.copy()
    changes = np.unwrap(samples[:, 10:], period=360, axis=0) - samples[0, 10:]
    samples[:, 10:] = 100 + factor * changes + np.random.default_rng(0).normal(0, 0.25 * (not factor), changes.shape)
    guard = start(branch_of("auto"))
    hops = guard.process(samples, TIMES)
    assert (hops.flags[hops.times > 25] == BAD_PAIRS).all() and len(guard.changes[-1][1]) == 4


@pytest.mark.parametrize(
    "damage",
    [
        {"pairs": (0, 1, 2, 4)},
        {"pairs": (0, 1, 2)},
        {"turn": 0.0},
        {"weights": None},
        {"prediction": np.ones((2, 4, 3))},
    ],
)
def test_phases_that_do_not_fit_their_front_end_are_refused(damage):
    front = branch_of("auto").front
    with pytest.raises(DecoderError, match="invalid"):
        replace(front, phases=replace(front.phases, **damage))
