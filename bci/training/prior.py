"""Another model as the start of a person's own."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from bci.errors import InputError
from decoders.core.settings import Settings
from decoders.eeg.riemann.front import TangentFrontEnd
from decoders.model import Branch
from decoders.model_file import load_model
from drivers.channels.labels import channel_key


class Prior:
    def __init__(self, path: Path) -> None:
        self.path, self.model = path, load_model(path)
        eeg = self.model.branches[0]
        if not isinstance(eeg.front, TangentFrontEnd):
            raise InputError(
                f"'{path}' cannot be a prior. Give a model of EEG, trained with --decoder auto or tangent."
            )
        start = eeg.span.first - eeg.front.window_hops * eeg.span.hop
        self.window = (max(round(start, 6), 0.0), eeg.span.last)
        span = self.model.branches[-1].span
        self.fnirs_window = (span.first, span.last) if len(self.model.branches) > 1 else Settings.fnirs_window

    def check(self, settings: Settings, unlabelled: bool) -> None:
        plain = Settings()
        light = ("fnirs_decoder", "fnirs_window", "scalp", "motion", "modulation", "path_length_factors", "fusion")
        if unlabelled and any(getattr(settings, key) != getattr(plain, key) for key in light):
            raise InputError("Without labels the fNIRS and the fusion are the prior's. Leave their options out.")
        for key in ("eeg_decoder", "reference", "channels", "eog", "bands", "population"):
            if getattr(settings, key) != getattr(plain, key):
                option = "--decoder" if key == "eeg_decoder" else f"--{key}"
                raise InputError(f"A prior brings its own method for the EEG, so leave out {option} or --prior.")

    def branch(self, classes: Sequence[str], at: int = 0) -> Branch:
        """With its scores in the order of ``classes``; the EEG's with its channels named as they are compared."""
        for known in (list(self.model.classes), [name.casefold() for name in self.model.classes]):
            wanted = [name if name in known else name.casefold() for name in classes]
            if sorted(wanted) == sorted(known):
                break
        else:
            raise InputError(
                f"The prior '{self.path}' knows the classes {', '.join(self.model.classes)}, and these are "
                f"{', '.join(classes)}. Name them alike with --classes."
            )
        branch, order = self.model.branches[at], np.array([known.index(name) for name in wanted])
        own = replace(
            branch.classifier, coef=branch.classifier.coef[order], intercept=branch.classifier.intercept[order]
        )
        channels = branch.channels if at else tuple(map(channel_key, branch.channels))
        return replace(branch, classifier=own, channels=channels, learning=None)
