"""A session's decoder: trained on its own recording so far, and put to work on its streams."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bci.common import Progress, Result
from bci.config.study import Study
from bci.engine.aux_join import aux_input
from bci.engine.core import Engine
from bci.engine.stream_selection import Inputs, candidates, choose_inputs, signals_to_train_on, stream_names
from bci.errors import InputError
from bci.session.runtime import Listeners, Runtime
from bci.training.layouts import check_cap, check_probe
from bci.training.method import remarks_on
from bci.training.train import train
from decoders.model import MODALITIES, Model
from decoders.model_file import load_model
from drivers.core.stream import StreamInfo
from drivers.core.stream_kinds import TITLES

WHERE = "the session's sources"


class Decoding:
    def __init__(self, study: Study, infos: Sequence[StreamInfo], *, is_simulated: bool) -> None:
        """Raises now what training would raise after the whole calibration. The cues are the last stream."""
        self._study, self._infos = study, infos
        self._modality = study.settings.decoder.modality
        self._streams = [*(() if is_simulated else study.settings.decoder.streams), stream_names(infos)[-1]]
        self.model: Model | None = None
        self.modalities: list[str] = []
        self.branch_names: list[str] = []
        self.probes: tuple[str, ...] = ()
        self._trained: Result = {"held_out": None, "notes": []}
        if study.cues and not study.model:
            self._check()

    def _check(self) -> None:
        infos, kinds = self._infos, [self._modality] if self._modality else MODALITIES
        settings, chosen = self._study.decoding, signals_to_train_on(infos, self._modality, self._streams, WHERE, [])
        if not chosen:
            wanted = " or ".join(TITLES[kind] for kind in kinds)
            raise InputError(f"The decoder needs {wanted}, and there is none in {WHERE}. Check signals.sources.")
        remarks_on(settings, list(chosen), has_rest=False, has_prior=bool(self._study.prior))
        if "eeg" in chosen:
            check_cap(infos[chosen["eeg"]], settings, prior.model.branches[0] if (prior := self._study.prior) else None)
        if "fnirs" in chosen:
            aux_input(infos, chosen["fnirs"], settings.aux, WHERE)
            check_probe(infos[chosen["fnirs"]], settings)

    def inputs(self, model: Model) -> Inputs:
        return choose_inputs(model, self._infos, self._modality, self._streams, WHERE, [], rates_known=False)

    @property
    def reach(self) -> float:
        """Seconds after its marker by which a trial's windows are over."""
        study = self._study
        if self.model:
            return max(branch.span.last for branch in self.model.branches) + (self.model.rest_after or 0)
        ends = {"eeg": study.decoding.window[1], "fnirs": study.decoding.fnirs_window[1]}
        used = [
            end for kind, end in ends.items() if self._modality in (None, kind) and candidates(self._infos, kind, ())
        ]
        return max(used, default=0.0) + (study.settings.decoder.rest_after or 0)

    @property
    def choices(self) -> dict[str, Any]:
        """The session's settings, as the options of ``train``."""
        own = self._study.settings.decoder
        chosen = {key: getattr(own, key) for key in ("fnirs_window", "rest_after", "modality")}
        return chosen | {"streams": self._streams, "window": self._study.decoding.window}

    def train(self, recording: Path, output: Path, progress: Progress) -> Model:
        study = self._study
        options: dict[str, Any] = {**self.choices, **study.settings.decoder.method}
        prior = study.prior.path if study.prior else None
        self._trained = train(recording, study.cues, output, prior=prior, progress=progress, **options)
        return load_model(output)

    @property
    def notes(self) -> list[str]:
        """Of the last training."""
        return list(self._trained["notes"])

    @property
    def held_out(self) -> Result | None:
        scores: Result | None = self._trained["held_out"]
        return scores

    def outcome(self, model: Model) -> str:
        """The last training in a sentence."""
        count, scores = self._trained["n_trials"], self._trained["held_out"]
        return (
            f"Trained on {count} trials: {scores['accuracy']:.0%} correct when held out, "
            f"where chance is {1 / len(model.classes):.0%} (p = {scores['p_value']:.2g})."
        )

    def use(self, model: Model, runtime: Runtime, listeners: Listeners) -> None:
        if self.model is None or model.sha256 != self.model.sha256:
            engine = Engine(model, self._infos, self.inputs(model), probes=self.probes)
            runtime.attach(engine, listeners)
            self.model, self.modalities = model, engine.modalities
            self.branch_names = engine.branch_names
