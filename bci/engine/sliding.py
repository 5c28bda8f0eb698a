"""The estimate for feedback on a task that outlasts the decoder's windows.

A branch's evidence stands still once its window is over. For feedback that window slides on, so that the branch says
what it would of a trial that had begun just so much later. Before a window that begins late, EEG is shown one sliding
window at a time, as between trials. No decision, score or answer depends on this.
"""

import math
from itertools import islice
from typing import NamedTuple

from bci.engine.branch_state import BranchState
from bci.engine.core import Engine
from bci.engine.decision import Decision
from decoders.core.fusion import softmax
from decoders.core.hops import UNUSABLE
from decoders.model import Branch

EVOKED_SECONDS = 0.5  # after a cue, in which the EEG responds to the cue itself
_LEAST_PROBABILITY = 1e-300


class Estimate(NamedTuple):
    """The probability of each class, and the most probable one. That is None for an abstention."""

    probabilities: dict[str, float]
    label: str | None


def first_estimate(branch: Branch) -> float:
    """The seconds after a cue from which a branch has something to show."""
    span = branch.span
    if span.is_locked:
        return span.last
    if branch.modality == "eeg":
        return min(span.first, EVOKED_SECONDS + branch.front.window_hops * span.hop)
    return span.first


def _mean_log_odds(state: BranchState, time: float, n_hops: int, reliability: float) -> list[float] | None:
    """A branch's log-odds from its last ``n_hops``. None if the newest is bad or not current, or half are bad."""
    if state.is_stopped or not state.history:
        return None
    newest_time, _, newest_flags = state.history[-1]
    if newest_flags & UNUSABLE or abs(time - newest_time) > state.stale_after:
        return None
    clean = [scores for _, scores, flags in islice(reversed(state.history), n_hops) if not flags & UNUSABLE]
    if 2 * len(clean) <= n_hops:
        return None
    factor = reliability / len(clean)
    return [factor * sum(of_class) for of_class in zip(*clean, strict=True)]


def _log_odds_in(decision: Decision, branch_name: str) -> list[float] | None:
    """What a branch contributed to a decision, up to a constant. None if it abstained."""
    probabilities = decision.modalities.get(branch_name)
    if probabilities is None:
        return None
    return [math.log(max(probability, _LEAST_PROBABILITY)) for probability in probabilities.values()]


def sliding_estimate(engine: Engine, on_trial: Decision, time: float) -> Estimate:
    """The estimate at ``time``, which is that of the engine's newest decision. It is for the engine's thread.

    ``on_trial`` is the newest decision on the trial. It speaks for the branches whose windows are running, and for
    those that lock an epoch to the marker, which cannot slide.
    """
    assert on_trial.onset is not None
    since_onset = time - on_trial.onset
    contributions = []
    has_slid = False
    for state in engine.branch_states:
        branch = state.branch
        span = branch.span
        if since_onset >= span.last and not span.is_locked:
            n_hops = max(round((span.last - span.first) / span.hop), 1) if span.averages else 1
            log_odds = _mean_log_odds(state, time, n_hops, float(branch.reliability[-1]))
            has_slid = True
        elif first_estimate(branch) <= since_onset < span.first:
            log_odds = _mean_log_odds(state, time, 1, branch.free_reliability)
            has_slid = True
        else:
            log_odds = _log_odds_in(on_trial, state.name)
        if log_odds is not None:
            contributions.append((branch.weight, log_odds))
    if not has_slid:
        return Estimate(on_trial.probabilities, on_trial.label)

    classes = engine.model.classes
    fused = [0.0] * len(classes)
    for branch_weight, log_odds in contributions:
        weight = branch_weight if len(contributions) > 1 else 1.0  # as in a decision
        for index, value in enumerate(log_odds):
            fused[index] += weight * value
    highest = max(fused)
    label = classes[fused.index(highest)] if fused.count(highest) == 1 else None
    return Estimate(dict(zip(classes, softmax(fused), strict=True)), label)
