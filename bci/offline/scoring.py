"""Scoring the final decisions of trials against their cues."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.engine.decision import Decision
from decoders.stats.metrics import score


def is_scored(decision: Decision) -> bool:
    """Whether this is a trial's outcome. A trial cut off by the end of the input before it had a label has none."""
    return decision.final and decision.cue is not None and not (decision.cause == "end" and decision.label is None)


def summarise(
    finals: Sequence[Decision],
    classes: Sequence[str],
    modalities: Sequence[str],
    folds: np.ndarray | None = None,
) -> dict[str, Any]:
    """Accuracy, AUC and p-value, fused and by modality. An abstention counts as a miss."""
    counts = {"n_trials": len(finals), "n_abstained": sum(decision.label is None for decision in finals)}
    if not finals:
        return counts | {"accuracy": None, "auc": None, "p_value": None, "modalities": {}}
    labels = np.array([classes.index(str(decision.cue)) for decision in finals])
    even = dict.fromkeys(classes, 1 / len(classes))

    def scored(rows: list[dict[str, float]]) -> dict[str, Any]:
        return score(np.array([[row[name] for name in classes] for row in rows]), labels, folds)._asdict()

    by_modality = {name: scored([d.modalities.get(name, even) for d in finals]) for name in modalities}
    return counts | scored([decision.probabilities for decision in finals]) | {"modalities": by_modality}
