"""Another model as the start of a person's own."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bci.common import PathLike
from bci.errors import InputError
from bci.recordings.participants import borrowing_of, owner_of
from bci.spelling import option
from decoders.branch_plan import plan_branches
from decoders.core.settings import Settings
from decoders.eeg.riemann.fit import side_of
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.eeg.riemann.prior import PriorBranch
from decoders.model import MODALITIES, Branch, Model
from decoders.model_file import load_model
from drivers.channels.labels import channel_key

READY_MADE = "imagery"  # the name of the prior in the package: imagery of the left hand against the right
READY_MADE_PATH = Path(__file__).with_name(f"{READY_MADE}.model")


def is_ready_made(name: PathLike) -> bool:
    """Whether this names the ready-made prior. A file of that name comes first."""
    return str(name).casefold() == READY_MADE and not Path(name).is_file()


class Prior:
    """A model file whose Riemannian EEG branch a new model starts from. Its branch of fNIRS may be taken over too."""

    def __init__(self, path: Path) -> None:
        self.path = READY_MADE_PATH if is_ready_made(path) else path
        self.model = load_model(self.path)
        self.name = READY_MADE if self.path == READY_MADE_PATH else str(path)
        self.eeg = self.model.branches[0]
        if not isinstance(self.eeg.front, TangentFrontEnd):
            raise InputError(
                f"'{path}' cannot be a prior. Give a model of EEG, trained with {option('decoder', 'auto')} or tangent."
            )
        self.fnirs = next(iter(self.model.branches_of("fnirs")), None)
        self.window = self.eeg.window
        self.fnirs_window = self.fnirs.window if self.fnirs else Settings.fnirs_window

    def check(self, settings: Settings, unlabelled: bool) -> None:
        """Refuse the settings that the prior has decided already."""
        if unlabelled and (settings.changed_options("fnirs") or settings.fusion != Settings.fusion):
            raise InputError("Without labels the fNIRS and the fusion are the prior's. Leave their options out.")
        if unlabelled and settings.extra_decoders:
            raise InputError(f"Without labels no further branch can be trained. Leave out {option('decoder')}.")
        refused = [keyword for keyword in settings.changed_options("eeg") if keyword not in ("window", "channels")]
        if plan_branches(settings, MODALITIES)[0].is_custom:
            refused.append("decoder")
        if settings.population:
            refused.append("population")
        if refused:
            raise InputError(
                f"A prior brings its own method for the EEG, so leave out {option(refused[0])} or {option('prior')}."
            )

    def own_count(self, key: str, participant: str | None) -> int:
        """A count in the prior's training record, if the prior is this person's earlier model; and otherwise 0.

        It is taken for theirs unless it is a population's, or has another code or one that the recordings lack.
        """
        training = self.model.training
        is_others = borrowing_of(self.model, participant) or (owner_of(self.model) and not participant)
        count = training.get(key)
        if is_others or training.get("n_people") or not isinstance(count, int):
            return 0
        return max(count, 0)

    def n_own_trials(self, participant: str | None) -> int:
        """How many of this person's trials are behind the prior, with those behind any prior of its own."""
        return self.own_count("n_trials", participant) + self.own_count("n_earlier_trials", participant)

    def template(
        self, classes: tuple[str, ...], markers: Mapping[str, str], rest_after: float | None, participant: str | None
    ) -> Model:
        """The prior's model with a person's classes and markers, and the start of their training record."""
        record = {"participant": participant, **prior_record(self, participant)}
        return replace(self.model, classes=classes, markers=dict(markers), rest_after=rest_after, training=record)

    def _order_of(self, classes: Sequence[str]) -> np.ndarray:
        """The position of each of ``classes`` among the prior's.

        Letter case counts only if it has to, and so does the difference between "left" and "left hand".
        """
        spellings: list[Callable[[str], str]] = [str, str.casefold, lambda name: side_of(name) or name.casefold()]
        for spelt in spellings:
            known = [spelt(name) for name in self.model.classes]
            wanted = [spelt(name) for name in classes]
            if sorted(wanted) == sorted(known) and len(set(known)) == len(known):
                return np.array([known.index(name) for name in wanted])
        raise InputError(
            f"The prior '{self.name}' knows the classes {', '.join(self.model.classes)}, and these are "
            f"{', '.join(classes)}. Name them alike with {option('classes')}."
        )

    def reordered(self, branch: Branch, classes: Sequence[str]) -> Branch:
        """One of the prior's linear branches, with its scores in the order of ``classes`` and without learning."""
        order = self._order_of(classes)
        classifier = branch.linear_classifier
        classifier = replace(classifier, coef=classifier.coef[order], intercept=classifier.intercept[order])
        return replace(branch, classifier=classifier, learning=None)

    def branch(self, classes: Sequence[str], participant: str | None = None) -> PriorBranch:
        """The EEG's branch for these ``classes``, as the start of that participant's."""
        branch = replace(self.reordered(self.eeg, classes), channels=tuple(map(channel_key, self.eeg.channels)))
        return PriorBranch(branch, self.n_own_trials(participant))


def prior_record(prior: Prior | None, participant: str | None) -> dict[str, Any]:
    """The part of a model's training record that says what it started from."""
    if prior is None:
        return {"prior": None}
    return {
        "prior": prior.model.sha256,
        "prior_name": prior.model.training.get("name"),
        "prior_participant": owner_of(prior.model),
        "n_earlier_trials": prior.n_own_trials(participant),
    }
