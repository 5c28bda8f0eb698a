"""Changing how a trained model adapts, without its recordings."""

import hashlib
from dataclasses import replace

import numpy as np

from bci.errors import InputError
from bci.spelling import option
from decoders.eeg.log_variance import EegFrontEnd
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.eeg.trials import MEMORY, TRUST
from decoders.model import Branch, Model
from decoders.model_file import model_bytes
from decoders.training import with_learning


def _tangent_centring(branch: Branch, front: TangentFrontEnd, *, recentres: bool) -> Branch:
    if recentres == bool(front.memory):
        return branch
    if not front.trust:
        raise InputError(
            f"A population's model has to centre itself on each person. Leave out {option('adapt', 'none')}."
        )
    return replace(branch, front=replace(front, memory=MEMORY if recentres else 0.0))


def _variance_centring(branch: Branch, front: EegFrontEnd, *, recentres: bool) -> Branch:
    """Move the training's mean from the classifier to the front end, where it follows the signal, or back."""
    classifier = branch.linear_classifier
    if recentres and front.reference is None:
        front = replace(front, reference=classifier.centre.copy(), trust=TRUST, memory=MEMORY)
        centre = np.zeros(front.n_features)
    elif not recentres and front.reference is not None:
        centre = classifier.centre + front.reference
        front = replace(front, reference=None, trust=0.0, memory=0.0)
    else:
        return branch
    return replace(branch, front=front, classifier=replace(classifier, centre=centre))


def _adapted(branch: Branch, adapt: str) -> Branch:
    recentres = adapt != "none"
    if isinstance(branch.front, TangentFrontEnd):
        branch = _tangent_centring(branch, branch.front, recentres=recentres)
    elif isinstance(branch.front, EegFrontEnd) and branch.can_learn:
        branch = _variance_centring(branch, branch.front, recentres=recentres)
    if adapt != "labels" and branch.learning:
        return replace(branch, learning=None)
    if adapt == "labels" and branch.can_learn and not branch.learning:
        return with_learning(branch, None)
    return branch


def as_stored(model: Model) -> Model:
    """A model that was made or changed in memory, with the hash that its file will have."""
    return replace(model, sha256=hashlib.sha256(model_bytes(model)).hexdigest())


def trained_settings(model: Model) -> dict[str, object]:
    """The settings that a model says it was trained with, by the names of their fields."""
    settings = model.training.get("settings")
    return settings if isinstance(settings, dict) else {}


def with_adaptation(model: Model, adapt: str) -> Model:
    """The model, adapting as ``adapt`` says: "none", "centre" or "labels". It is the same object if it did already."""
    settings = trained_settings(model)
    if adapt == "labels" and settings.get("fusion") == "concatenation" and len(model.branches) > 1:
        raise InputError(
            f"{option('adapt', 'labels')} updates each modality alone, and the model was trained with "
            f"{option('fusion', 'concatenation')}. Leave it out, or train again."
        )
    branches = tuple(_adapted(branch, adapt) for branch in model.branches)
    if all(new is old for new, old in zip(branches, model.branches, strict=True)):
        return model
    training = model.training | {"settings": settings | {"adapt": adapt}}
    return as_stored(replace(model, branches=branches, training=training))
