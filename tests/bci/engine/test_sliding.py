"""The estimate that goes on after a trial's windows, against the engine's own decision on a later trial."""

from dataclasses import replace

import numpy as np
import pytest

from bci.engine.sliding import sliding_estimate
from tests.support.builders import engine_for, marker_stream

ONSET = 40.03  # between two hops


def fed_until(model, streams, end, cues, modality):
    """An engine that has had these cues and the signals up to ``end``, with its decisions."""
    signals = [stream for stream in streams if stream.info.kind != "markers"]
    start = signals[0].timestamps[0]
    streams = [*signals, marker_stream(["left"] * len(cues), start + np.array(cues))]
    engine = engine_for(model, streams, modality)
    made = []
    for role in engine.roles:
        stream = streams[engine.inputs[role]]
        n_samples = np.searchsorted(stream.timestamps, start + end)
        made += engine.feed(role, stream.samples[:n_samples], stream.timestamps[:n_samples])
    return engine, made


def estimate_at(model, streams, end, modality):
    engine, made = fed_until(model, streams, end, [ONSET], modality)
    on_trial = [decision for decision in made if decision.trial == 0][-1]
    return sliding_estimate(engine, on_trial, made[-1].time), on_trial


def log_odds(probabilities):
    return np.log(probabilities["left"] / probabilities["right"])


@pytest.mark.parametrize("later", [0.5, 2.0, 6.0])
def test_after_the_window_it_is_the_final_decision_on_a_trial_that_began_so_much_later(hybrid, later):
    estimate, final = estimate_at(hybrid.model, hybrid.streams, ONSET + 3.5 + later, "eeg")
    _, shifted = fed_until(hybrid.model, hybrid.streams, ONSET + 4 + later, [ONSET + later], "eeg")
    (expected,) = [decision for decision in shifted if decision.final]
    assert log_odds(estimate.probabilities) == pytest.approx(log_odds(expected.probabilities))
    assert estimate.label == expected.label
    assert final.final and estimate.probabilities != final.probabilities


def test_within_the_window_it_is_the_decision_itself(hybrid):
    estimate, decision = estimate_at(hybrid.model, hybrid.streams, ONSET + 3, None)
    assert estimate == (decision.probabilities, decision.label) and decision.label


def test_before_a_late_window_each_sliding_window_is_shown_as_between_trials(hybrid):
    eeg = hybrid.model.branches[0]
    late = replace(eeg, span=replace(eeg.span, first=eeg.span.first + 4, last=eeg.span.last + 4))
    model = replace(hybrid.model, branches=(late,))
    estimate, decision = estimate_at(model, hybrid.streams, ONSET + 3, "eeg")
    _, uncued = fed_until(model, hybrid.streams, ONSET + 3, [ONSET + 10], "eeg")
    assert decision.label is None and estimate.probabilities == pytest.approx(uncued[-1].probabilities)
    assert estimate.label and estimate_at(model, hybrid.streams, ONSET + 0.8, "eeg")[0].label is None


def test_eeg_slides_on_while_the_trial_waits_for_fnirs(hybrid):
    eeg, fnirs = hybrid.model.branches
    model = replace(hybrid.model, branches=(replace(eeg, weight=0.5), replace(fnirs, weight=0.25)))
    of_eeg, _ = estimate_at(model, hybrid.streams, ONSET + 7, "eeg")
    fused, decision = estimate_at(model, hybrid.streams, ONSET + 7, None)
    expected = 0.5 * log_odds(of_eeg.probabilities) + 0.25 * log_odds(decision.modalities["fnirs"])
    assert not decision.final and log_odds(fused.probabilities) == pytest.approx(expected)


@pytest.mark.parametrize("fault", ["lost", "silent"])
def test_bad_signal_after_the_final_decision_is_an_abstention(hybrid, fault):
    engine, made = fed_until(hybrid.model, hybrid.streams, ONSET + 5, [ONSET], "eeg")
    (final,) = [decision for decision in made if decision.final]
    eeg = hybrid.streams[engine.inputs["eeg"]]
    coming = slice(made[-1].seen["eeg"], made[-1].seen["eeg"] + round(eeg.info.sfreq))
    if fault == "lost":
        made = engine.feed("eeg", np.full_like(eeg.samples[coming], np.nan), eeg.timestamps[coming])
    else:
        made = engine.silence(made[-1].time + 0.5)
    assert final.label and sliding_estimate(engine, final, made[-1].time) == ({"left": 0.5, "right": 0.5}, None)
