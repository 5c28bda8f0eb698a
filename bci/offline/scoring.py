"""Scoring the final decisions of trials against their cues."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.engine.decision import Decision
from decoders.stats.metrics import score


def is_scored(decision: Decision) -> bool:
    """Whether this is a trial's outcome. A trial cut off by the end of the input before it had a label has none."""
    is_cut_off = decision.cause == "end" and decision.label is None
    return decision.final and decision.cue is not None and not is_cut_off


def summarise(
    finals: Sequence[Decision],
    classes: Sequence[str],
    branch_names: Sequence[str],
    folds: np.ndarray | None = None,
) -> dict[str, Any]:
    """The accuracy, AUC and p-value of the fusion, and of each branch alone. An abstention counts as a miss."""
    counts = {"n_trials": len(finals), "n_abstained": sum(decision.label is None for decision in finals)}
    if not finals:
        return counts | {"accuracy": None, "auc": None, "p_value": None, "modalities": {}}
    labels = np.array([classes.index(str(decision.cue)) for decision in finals])
    uniform = dict.fromkeys(classes, 1 / len(classes))

    def scored(rows: list[dict[str, float]]) -> dict[str, Any]:
        probabilities = np.array([[row[name] for name in classes] for row in rows])
        return score(probabilities, labels, folds)._asdict()

    by_branch = {}
    for name in branch_names:
        by_branch[name] = scored([decision.modalities.get(name, uniform) for decision in finals])
    return counts | scored([decision.probabilities for decision in finals]) | {"modalities": by_branch}
