"""The fNIRS decoders by name, and what cleans the signal before them."""

import numpy as np
import pytest
from sklearn.cross_decomposition import CCA

import bci
from bci.evaluation.cross_validation import cross_validate
from decoders.designs import FNIRS_DESIGNS
from decoders.fnirs.motion import MotionCorrection
from decoders.fnirs.short_channels import fit_tcca
from tests.support.builders import (
    all_right,
    copied,
    dataset,
    decisions,
    engine_for,
    finals,
    fit,
    method,
    random_cuts,
    reloaded,
    rows,
    trained,
    write_xdf,
)
from tests.support.references.planted_fnirs import planted_fnirs


@pytest.mark.slow
@pytest.mark.parametrize("classes", ["ab", "abc"])
@pytest.mark.parametrize("name", FNIRS_DESIGNS)
def test_each_decoder_finds_planted_classes_and_survives_its_file(name, classes, tmp_path):
    model = trained(planted_fnirs(24, classes, response=2), ",".join(classes), decoder=name)
    test = planted_fnirs(9, classes, 1, response=2)
    assert all_right(model, test) and finals(reloaded(model, tmp_path), test) == finals(model, test)


@pytest.mark.slow
@pytest.mark.parametrize("options", [*({"decoder": name} for name in FNIRS_DESIGNS), {"scalp": "tcca"}])
def test_shuffled_labels_give_chance(options):
    runs = [planted_fnirs(seed=seed, scalp=1) for seed in range(6)]
    for seed, streams in enumerate(runs):
        np.random.default_rng(seed + 10).shuffle(streams[1].samples)
    results = [cross_validate(dataset(*runs[index : index + 2], settings=method(**options))) for index in (0, 2, 4)]
    assert abs(np.mean([result["auc"] for result in results]) - 0.5) < 0.16


def test_the_linear_model_picks_the_short_pair_that_explains_most_and_finds_its_shares():
    front = trained(planted_fnirs(scalp=2), "a,b", scalp="glm").branches[0].front
    assert front.shorts == (5, 5, 5, 5)
    np.testing.assert_allclose(front.scalp_share[0], [0.9, -0.6, 0.3, 0.7], atol=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"scalp": "tcca"}])
def test_the_scalps_regression_sees_no_sample_of_a_test_trial(options):
    streams, train = planted_fnirs(scalp=2), np.arange(14)
    changed = copied(streams)
    changed[0].samples[changed[0].timestamps > 8 + 14 * 20 - 2, 10:] **= 3
    models = [fit(dataset(run, settings=method(**options)), train) for run in (streams, changed)]
    assert finals(models[0], streams) == finals(models[1], streams)


def test_tcca_finds_the_variate_that_scikit_learn_finds():
    rng = np.random.default_rng(0)
    sources = rng.standard_normal((2000, 5))
    long = np.outer(sources @ [1, -0.5, 0, 0, 0.3], [1, 0.5, -1]) + rng.standard_normal((2000, 3))
    filters, shares = fit_tcca(long - long.mean(axis=0), sources - sources.mean(axis=0))
    theirs = CCA(1).fit(sources, long).transform(sources)[:, 0]
    assert len(filters) == 1 and abs(np.corrcoef(sources @ filters[0], theirs)[0, 1]) > 0.999
    np.testing.assert_allclose(shares @ filters, np.outer([1, 0.5, -1], [1, -0.5, 0, 0, 0.3]), atol=0.07)


@pytest.fixture(scope="module")
def belted():
    training, test = planted_fnirs(24, breath=1), planted_fnirs(16, seed=1, breath=1)
    return trained(training, "a,b", decoder="hbt-area", scalp="tcca", aux="belt"), training, test


def test_tcca_takes_out_breathing_that_arrives_late(belted):
    model, training, test = belted

    def slow_waves(front):
        samples = np.column_stack((test[0].samples, test[2].samples[::2]))
        extractor = front.start(np.arange(front.n_channels))
        return extractor.process(samples, test[0].timestamps).features[99:, 2]

    plain = trained(training, "a,b", decoder="hbt-area")
    assert all_right(model, test) and not all_right(plain, test)
    assert slow_waves(model.branches[0].front).std() < 0.35 * slow_waves(plain.branches[0].front).std()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_it_does_not_matter_whether_the_fnirs_or_the_belt_comes_first(belted, seed):
    model, _, test = belted
    rng = np.random.default_rng(seed)
    engine, got = engine_for(model, test), []
    engine.feed("markers", test[1].samples, test[1].timestamps)
    for cuts in zip(*(random_cuts(rng, len(test[index].timestamps)) for index in (0, 2)), strict=True):
        for role, stream, cut in zip(("fnirs", "aux"), test[::2], cuts, strict=True):
            got += engine.feed(role, stream.samples[cut], stream.timestamps[cut])
    assert [(d.time, d.probabilities) for d in got] == [(d.time, d.probabilities) for d in decisions(model, test)]


@pytest.mark.slow
def test_a_belt_is_followed_live_and_in_the_replay_and_missed_when_it_fails(belted, tmp_path):
    model, _, test = belted
    path = tmp_path / "saved.model"
    reloaded(model, tmp_path)
    source = write_xdf(tmp_path / "in.xdf", [rows(stream, stream.timestamps < 45) for stream in test])
    live = bci.decode(path, f"file:{source}", speed=60, record=tmp_path / "live.xdf")
    again = bci.replay(tmp_path / "live.xdf", path, verify=True)
    assert (live["n_trials"], live["accuracy"], again["n_mismatches"]) == (2, 1, 0)
    first, second, *_ = finals(model, [*test[:2], rows(test[2], abs(test[2].timestamps - 33) > 4)])
    assert first.label and second.label is None and second.flags
    with pytest.raises(bci.InputError, match="signals Belt"):
        finals(model, test[:2])


def test_pairs_without_a_pulse_or_with_little_light_are_left_out_by_name():
    streams, rng, notes = planted_fnirs(), np.random.default_rng(0), []
    streams[0].samples[:, 4:6] = rng.normal(1, 0.002, (len(streams[0].timestamps), 2))
    streams[0].samples[:, 6:8] = rng.exponential(1, (len(streams[0].timestamps), 2))
    model = fit(dataset(streams), notes=notes)
    assert "coupling under 0.5: S2_D2" in str(notes) and "under 1.5: S3_D3" in str(notes)
    assert len(model.branches[0].channels) == 8
    assert len(trained(streams, "a,b", reject="none").branches[0].channels) == 12


def corrected(levels, cuts=(slice(None),)):
    levels, usable = levels.copy(), np.ones(levels.shape[:2], bool)
    correction = MotionCorrection(levels.shape[1:], 2, 10.0)
    for cut in cuts:
        correction.apply(levels[cut], usable[cut], np.zeros(len(levels), bool)[cut])
    return levels, usable


@pytest.mark.parametrize("seed", range(3))
def test_motion_correction_cuts_out_jolts_and_steps_and_leaves_the_rest_alone(seed):
    rng, times = np.random.default_rng(seed), np.arange(900)[:, None, None] / 10
    clean = 0.3 * np.sin(7 * times) + np.sin(times / 3) + rng.normal(0, 0.05, (900, 3, 2))
    moved = clean.copy()
    moved[:, :1] += 40 * (times > 30) + 60 * np.exp(-(((times - 60) / 0.2) ** 2))
    moved[400:600, 2] += rng.normal(0, 1, (200, 1)) * np.geomspace(10, 1e4, 200)[:, None]
    levels, usable = corrected(moved)
    assert np.abs(levels - clean)[:, 0].max() < 2 and np.array_equal(levels[:, 1], clean[:, 1])
    assert usable[:, :2].all() and not usable[500:600, 2].any() and usable[700:, 2].all()
    assert np.array_equal(corrected(moved, random_cuts(rng, 900))[0], levels)


def test_a_trial_with_a_jolt_is_decided_with_motion_correction_and_declined_without():
    training, test = planted_fnirs(), planted_fnirs(4, seed=1)
    test[0].samples[test[0].timestamps > 49] *= np.linspace(0.5, 0.8, 12)
    jolted = [finals(trained(training, "a,b", motion=motion), test)[2] for motion in (True, False)]
    assert jolted[0].label == jolted[0].cue and jolted[1].label is None
