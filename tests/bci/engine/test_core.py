from dataclasses import replace

import numpy as np
import pytest

from bci.offline.player import Step, play, run_steps
from bci.offline.prefetch import play_ahead
from drivers.core.recording import Stream
from tests.support.builders import columns, copied, decisions, engine_for, finals, marker_stream, random_cuts, rows


@pytest.fixture
def streams(hybrid):
    return copied(hybrid.streams)


@pytest.fixture(scope="module")
def clean(hybrid):
    return decisions(hybrid.model, hybrid.streams)


@pytest.fixture(scope="module")
def outcomes(clean):
    return [decision for decision in clean if decision.final]


def during(stream, start, stop):
    return (stream.timestamps >= start) & (stream.timestamps < stop)


def gist(results):
    return [(d.onset, d.label, d.probabilities, d.modalities) for d in results]


def test_a_skilled_person_is_decoded_on_another_day(clean, outcomes, hybrid):
    assert len(clean) == len(hybrid.streams[0].timestamps) // 16
    assert [d.label for d in outcomes] == [d.cue for d in outcomes] and len(outcomes) == 6
    assert all(set(d.modalities) == {"eeg", "fnirs"} for d in outcomes)


def test_eeg_contributes_early_and_fnirs_late(clean, outcomes, hybrid):
    def heard(seconds):
        return set(next(d for d in clean if d.time >= outcomes[1].onset + seconds).modalities)

    assert [heard(0.9), heard(1.2), heard(5)] == [set(), {"eeg"}, {"eeg", "fnirs"}]
    reliability = hybrid.model.branches[1].reliability
    assert reliability[-1] > 2 * reliability[0]


def test_fused_odds_are_the_weighted_product_of_the_modalities(hybrid, outcomes):
    eeg, fnirs = (branch.weight for branch in hybrid.model.branches)
    for decision in outcomes:
        odds = [p["left"] / p["right"] for p in (decision.probabilities, *decision.modalities.values())]
        assert odds[0] == pytest.approx(odds[1] ** eeg * odds[2] ** fnirs)


@pytest.mark.parametrize("modality", ["eeg", "fnirs"])
def test_either_modality_works_alone(hybrid, outcomes, modality):
    alone = finals(hybrid.model, [s for s in hybrid.streams if s.info.kind in (modality, "markers")], modality)
    assert [d.probabilities for d in alone] == [d.modalities[modality] for d in outcomes]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_changing_the_future_changes_no_past_decision(hybrid, streams, clean, seed):
    rng = np.random.default_rng(seed)
    moment = rng.uniform(20, 100)
    for stream in streams[:2]:
        future = stream.timestamps > moment
        stream.samples[future] *= rng.uniform(0.9, 1.1, stream.samples[future].shape).astype(np.float32)
    streams[2].samples[streams[2].timestamps > moment] = "left"
    changed = decisions(hybrid.model, streams)
    n_past = sum(decision.time <= moment for decision in clean)
    assert changed[:n_past] == clean[:n_past]
    assert changed[n_past : n_past + 200] != clean[n_past : n_past + 200]


@pytest.mark.slow
@pytest.mark.parametrize("modality", ["eeg", "fnirs"])
@pytest.mark.parametrize("seed", range(3))
def test_decisions_do_not_depend_on_chunking(hybrid, modality, seed):
    stream = hybrid.streams[modality == "fnirs"]

    def run(cuts):
        engine = engine_for(hybrid.model, hybrid.streams, modality)
        engine.feed("markers", hybrid.streams[2].samples, hybrid.streams[2].timestamps)
        return [d for cut in cuts for d in engine.feed(modality, stream.samples[cut], stream.timestamps[cut])]

    whole = run([slice(None)])
    assert sum(decision.final for decision in whole) == 6
    assert run(random_cuts(np.random.default_rng(seed), len(stream.timestamps), 900)) == whole


def test_the_cue_has_no_part_in_the_decision(hybrid, streams, outcomes):
    streams[2].samples[streams[2].samples == "right"] = "left"
    assert gist(finals(hybrid.model, streams)) == gist(outcomes)


def test_late_markers_and_late_fnirs_give_the_same_outcomes(hybrid, outcomes):
    eeg, fnirs, cues = hybrid.streams

    def seen(count, time):
        late = {"fnirs": fnirs.timestamps <= (time - 0.8) // 1.5 * 1.5, "markers": cues.timestamps <= time - 6}
        return {"eeg": count} | {role: int(arrived.sum()) for role, arrived in late.items()}

    steps = [Step(t, "hop", seen(n, t)) for n, t in zip(range(16, 10**9, 16), eeg.timestamps[15::16], strict=False)]
    results = [d for step in run_steps(engine_for(hybrid.model, hybrid.streams), hybrid.streams, steps) for d in step]
    assert gist(d for d in results if d.final) == gist(outcomes)
    assert any("fnirs:late" in decision.flags for decision in results)


def test_fnirs_that_is_stamped_in_bursts_is_no_dropout(hybrid, streams, outcomes):
    streams[1].timestamps[:] = np.ceil(streams[1].timestamps)
    for bursty, even in zip(finals(hybrid.model, streams), outcomes, strict=True):
        assert bursty.flags == () and bursty.modalities["fnirs"] == pytest.approx(even.modalities["fnirs"], abs=0.15)


def test_markers_on_two_streams_start_one_trial(hybrid, streams, outcomes):
    twin = marker_stream(streams[2].samples[:, 0], streams[2].timestamps + 0.004, "twin")
    assert gist(finals(hybrid.model, [*streams, twin, marker_stream([], [], "empty")])) == gist(outcomes)


def test_channels_are_found_by_name(hybrid, streams, outcomes):
    rng = np.random.default_rng(0)
    eeg, fnirs = (columns(stream, rng.permutation(stream.info.n_channels)) for stream in streams[:2])
    renamed = tuple(replace(c, name=f"EEG {c.name.lower().replace('t7', 'T3')}-REF") for c in eeg.info.channels)
    eeg.info = replace(eeg.info, channels=renamed)
    assert gist(finals(hybrid.model, [streams[2], fnirs, eeg])) == gist(outcomes)


FAULTS = {
    "flat": lambda x: np.full_like(x, 12.0),
    "non-finite": lambda x: np.full_like(x, np.nan),
    "out-of-range": lambda x: x * 1000,
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_bad_eeg_leaves_the_trial_to_the_fnirs_and_then_recovers(hybrid, streams, outcomes, fault):
    bad = during(streams[0], outcomes[2].onset, outcomes[2].onset + 4)
    streams[0].samples[bad] = FAULTS[fault](streams[0].samples[bad])
    results = finals(hybrid.model, streams)
    assert f"eeg:{fault}" in results[2].flags
    assert results[2].probabilities == outcomes[2].modalities["fnirs"]
    assert results[3].probabilities == pytest.approx(outcomes[3].probabilities, abs=0.005)  # it missed 4 s of drift


@pytest.mark.parametrize("value", [0.0, np.nan, 3.3])
def test_with_no_usable_signal_there_is_never_a_label(hybrid, streams, value):
    for stream in streams[:2]:
        stream.samples[:] = value
    results = decisions(hybrid.model, streams)
    assert sum(decision.final for decision in results) == 6
    assert all(d.label is None and d.flags and set(d.probabilities.values()) == {0.5} for d in results)


def test_railed_electrodes_all_over_the_cap_silence_the_eeg_at_once(hybrid, streams):
    streams[0].samples[streams[0].timestamps > 25, ::2] = 262143
    results = [d for d in decisions(hybrid.model, streams, "eeg") if d.time > 25.15]
    assert results and all(d.label is None for d in results)


def test_a_dark_pair_is_flagged_and_the_others_carry_on(hybrid, streams):
    streams[1].samples[:, 0] = 0
    results = finals(hybrid.model, streams)
    assert all(d.flags == ("fnirs:bad-pairs",) and "fnirs" in d.modalities and d.label == d.cue for d in results)


@pytest.mark.parametrize(("index", "other"), [(0, "fnirs"), (1, "eeg")])
@pytest.mark.slow
def test_a_stream_that_drops_out_is_stale_and_fuses_again_when_back(hybrid, streams, outcomes, index, other):
    start, modality = outcomes[1].onset - 4, streams[index].info.kind
    streams[index] = rows(streams[index], ~during(streams[index], start, start + 20))
    results = decisions(hybrid.model, streams)
    absent = [d for d in results if start + 3.1 < d.time < start + 20]
    assert absent and all(f"{modality}:stale" in d.flags and modality not in d.modalities for d in absent)
    results = [decision for decision in results if decision.final]
    assert results[1].probabilities == outcomes[1].modalities[other]
    assert set(results[3].modalities) == {"eeg", "fnirs"}


def test_a_gap_voids_the_trial_it_touches(hybrid, streams, outcomes):
    streams[0] = rows(streams[0], ~during(streams[0], outcomes[1].onset + 2.7, outcomes[1].onset + 3.3))
    results = finals(hybrid.model, streams, "eeg")
    assert [d.label is None for d in results] == [False, True, False, False, False, False]
    assert "eeg:gap" in results[1].flags


def test_a_clock_that_jumps_back_voids_the_open_trial(hybrid, streams, outcomes):
    eeg, _, cues = streams
    jump = outcomes[1].onset + 2
    engine = engine_for(hybrid.model, streams, "eeg")
    engine.feed("markers", cues.samples[cues.timestamps < jump], cues.timestamps[cues.timestamps < jump])
    results = engine.feed("eeg", eeg.samples, np.where(eeg.timestamps < jump, eeg.timestamps, eeg.timestamps - 8))
    assert [(d.label, d.flags) for d in results if d.final] == [(outcomes[0].cue, ()), (None, ("eeg:gap",))]


def test_samples_that_arrive_after_a_silence_give_no_present_decision(hybrid):
    eeg, engine = hybrid.streams[0], engine_for(hybrid.model, hybrid.streams, "eeg")
    assert engine.feed("eeg", eeg.samples[:1280], eeg.timestamps[:1280])[-1].label is not None
    assert [(d.label, d.flags) for d in engine.silence(9.0)] == [(None, ("eeg:stale",))]
    backlog = engine.feed("eeg", eeg.samples[1280:2560], eeg.timestamps[1280:2560])
    assert all((d.label is None) == (d.time < 8.25) for d in backlog)


def test_a_trial_cut_off_by_the_end_has_no_label(hybrid, streams, outcomes):
    cut = [rows(stream, stream.timestamps < outcomes[0].onset + 2.5) for stream in streams]
    (last,) = finals(hybrid.model, cut)
    assert (last.label, last.cause, last.flags) == (None, "end", ("eeg:incomplete", "fnirs:incomplete"))


def test_markers_on_another_clock_never_get_a_label(hybrid, streams):
    streams[2] = Stream(streams[2].info, streams[2].samples, streams[2].timestamps - 1e6)
    assert [decision.label for decision in finals(hybrid.model, streams)] == [None] * 6


@pytest.mark.parametrize("seed", range(3))
def test_working_ahead_on_a_second_thread_changes_no_decision(hybrid, streams, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr("bci.offline.prefetch._BLOCK_VALUES", int(rng.integers(100, 30_000)))
    streams = [rows(s, s.timestamps < 45) for s in streams if seed or s.info.kind != "fnirs"]
    eeg = rows(streams[0], ~during(streams[0], 20, 23))
    streams[0] = replace(eeg, breaks=(0, *np.sort(rng.choice(len(eeg.timestamps), 3, replace=False)).tolist()))
    alone, ahead = (
        [*how(engine_for(hybrid.model, streams, None if seed else "eeg"), streams)] for how in (play, play_ahead)
    )
    assert ahead == alone and sum("eeg:gap" in decision.flags for decision in alone) > 20


@pytest.mark.slow
def test_hops_that_are_played_in_one_step_give_the_same_decisions(hybrid, monkeypatch):
    streams = [stream for stream in hybrid.streams if stream.info.kind != "fnirs"]
    together = decisions(hybrid.model, streams, "eeg")
    monkeypatch.setattr("bci.offline.player._MOST_HOPS", 1)
    assert decisions(hybrid.model, streams, "eeg") == together
