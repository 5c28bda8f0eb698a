"""What users have to be told of a model before they rely on it."""

from decoders.model import Model

LEARNS = "This decoder learns from each cue. Where the same cue comes in long runs, its scores and p-value flatter it."


def is_borrowed(model: Model) -> bool:
    """Whether all that a model knows of the classes comes from a population or a prior."""
    return bool(model.training.get("n_people")) or model.training.get("n_trials") == 0


def model_warnings(model: Model) -> list[str]:
    """The warnings for a model that was not tested on the person, learns from cues, or did not beat chance."""
    warnings = []
    if is_borrowed(model):
        warnings.append(
            "This model has not been trained or tested on this person's trials. For some people the labels of such a "
            "model are at chance, or worse."
        )
    if any(branch.learning for branch in model.branches):
        warnings.append(LEARNS)
    held_out = model.training.get("held_out") or model.training.get("priors_held_out")
    p_value = held_out.get("p_value") if isinstance(held_out, dict) else None
    if not (isinstance(p_value, float) and p_value <= 0.05):
        warnings.append(
            "On held-out trials this model was not clearly better than chance, so do not rely on its labels. "
            "Check the signals, or train on more trials."
        )
    return warnings
