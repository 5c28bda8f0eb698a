"""Scoring the final decisions of trials against their cues."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.engine.decision import Decision
from decoders.model import Model
from decoders.stats.metrics import score

LEARNS = "This decoder learns from each cue. Where the same cue comes in long runs, its scores and p-value flatter it."


def is_borrowed(model: Model) -> bool:
    """Whether all that it knows of the classes comes from a population or a prior."""
    return bool(model.training.get("n_people")) or model.training.get("n_trials") == 0


def doubts(model: Model) -> list[str]:
    """Warnings for a model that has not been tested on the person, or did not beat chance while it was trained."""
    notes = [
        "This model has not been trained or tested on this person's trials. For some people the labels of such a model "
        "are at chance, or worse."
    ] * is_borrowed(model)
    notes += [LEARNS] * any(branch.learning for branch in model.branches)
    held_out = model.training.get("held_out") or model.training.get("priors_held_out")
    chance = held_out.get("p_value") if isinstance(held_out, dict) else None
    if not (isinstance(chance, float) and chance <= 0.05):
        notes.append(
            "On held-out trials this model was not clearly better than chance, so do not rely on its labels. "
            "Check the signals, or train on more trials."
        )
    return notes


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
