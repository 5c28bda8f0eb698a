"""The estimate for feedback on a task that outlasts the decoder's windows.

A branch's evidence stands still once its window is over. For feedback that window slides on, so that the branch says
what it would of a trial that had begun just so much later. No decision, score or answer depends on this.
"""

import math
from itertools import islice
from typing import NamedTuple

from bci.engine.branch_state import BranchState
from bci.engine.core import Engine
from bci.engine.decision import Decision
from decoders.core.fusion import softmax
from decoders.core.hops import UNUSABLE

_LEAST_PROBABILITY = 1e-300


class Estimate(NamedTuple):
    """The probability of each class, and the most probable one. That is None for an abstention."""

    probabilities: dict[str, float]
    label: str | None


def _slid_log_odds(state: BranchState, time: float) -> list[float] | None:
    """A branch's log-odds for the window that ends with its newest hop. None if that hop is bad, or not current."""
    if state.is_stopped or not state.history:
        return None
    newest_time, _, newest_flags = state.history[-1]
    if newest_flags & UNUSABLE or abs(time - newest_time) > state.stale_after:
        return None
    span = state.branch.span
    n_hops = max(round((span.last - span.first) / span.hop), 1) if span.averages else 1
    clean = [scores for _, scores, flags in islice(reversed(state.history), n_hops) if not flags & UNUSABLE]
    if 2 * len(clean) <= n_hops:
        return None
    factor = float(state.branch.reliability[-1]) / len(clean)
    return [factor * sum(of_class) for of_class in zip(*clean, strict=True)]


def _log_odds_in(decision: Decision, branch_name: str) -> list[float] | None:
    """What a branch contributed to a decision, up to a constant. None if it abstained."""
    probabilities = decision.modalities.get(branch_name)
    if probabilities is None:
        return None
    return [math.log(max(probability, _LEAST_PROBABILITY)) for probability in probabilities.values()]


def sliding_estimate(engine: Engine, on_trial: Decision, time: float) -> Estimate:
    """The estimate at ``time``, which is that of the engine's newest decision. It is for the engine's thread.

    ``on_trial`` is the newest decision on the trial. It speaks for the branches whose windows are not over, and for
    those that lock an epoch to the marker, which cannot slide.
    """
    assert on_trial.onset is not None
    since_onset = time - on_trial.onset
    contributions = []
    has_slid = False
    for state in engine.branch_states:
        span = state.branch.span
        if since_onset >= span.last and not span.is_locked:
            log_odds = _slid_log_odds(state, time)
            has_slid = True
        else:
            log_odds = _log_odds_in(on_trial, state.name)
        if log_odds is not None:
            contributions.append((state.branch.weight, log_odds))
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
