"""Training and using a decoder within a session."""

import threading
from collections.abc import Callable, Collection, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bci.common import Progress
from bci.config.spelling import session_spelling
from bci.config.study import Study
from bci.config.windows import window_warnings
from bci.engine.aux_join import aux_input
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.engine.stream_selection import (
    Inputs,
    candidates,
    check_rates,
    choose_inputs,
    signals_to_train_on,
    stream_names,
)
from bci.errors import InputError
from bci.results import TrainResult
from bci.sensors.decoder_use import use_by_plan
from bci.session.runtime import Listeners, Runtime
from bci.session.start.survey import Needs, are_simulated, channels_of
from bci.training.layouts import check_cap, check_probe
from bci.training.method import check_method
from bci.training.train import train
from decoders.branch_plan import plan_branches
from decoders.errors import DecoderError
from decoders.model import MODALITIES, Model
from drivers.channels.labels import channel_key
from drivers.core.stream import StreamInfo
from drivers.core.stream_kinds import TITLES

WHERE = "the session's sources"


def _without(channels: str | None, dropped: Collection[str]) -> str | None:
    """A list of channels, as its option takes it, less those that are dropped. It is kept if none would be left."""
    if channels is None:
        return None
    dropped_keys = {channel_key(name) for name in dropped}
    kept = [name for name in channels.split(",") if channel_key(name.strip()) not in dropped_keys]
    return ",".join(kept) or channels


class Decoding:
    """A session's decoder: it is trained on the session's recording, and put to work on its streams.

    ``infos`` describes those streams, with the cues last. What training would refuse after the whole calibration is
    refused at once.
    """

    def __init__(self, study: Study, infos: Sequence[StreamInfo], *, is_simulated: bool) -> None:
        self._study = study
        self._infos = infos
        self._modality: str | None = study.settings.decoder.modality
        # The simulated participant has none of the streams that the file names.
        self._streams: list[str] = [] if is_simulated else list(study.settings.decoder.streams)
        self._streams.append(stream_names(infos)[-1])
        self.model: Model | None = None
        self.modalities: list[str] = []
        self.branch_names: list[str] = []
        self.probes: tuple[str, ...] = ()
        self.followers: list[Callable[[Engine, Decision], None]] = []  # get each decision last, with its engine
        self._drop_lock = threading.Lock()
        self._dropped: tuple[str, ...] = ()
        self._are_drops_held = False
        self._attached: str | None = None  # the hash of the model whose engine runs
        self._is_retired = threading.Event()  # of that engine
        self.window_warnings: list[str] = []  # where the decoder's windows are at odds with the trials
        if study.model:
            self.window_warnings = window_warnings(study, self.inputs(study.model))
        elif study.cues:
            self.window_warnings = window_warnings(study, self._signals_to_train_on())

    @session_spelling()
    def _signals_to_train_on(self) -> list[str]:
        """The kinds of signal that a decoder would be trained on. Raises ``InputError`` if they do not suit it."""
        infos = self._infos
        settings = self._study.decoding
        prior = self._study.prior
        chosen = signals_to_train_on(infos, self._modality, self._streams, WHERE, [])
        if not chosen:
            kinds = [self._modality] if self._modality else MODALITIES
            wanted = " or ".join(TITLES[kind] for kind in kinds)
            raise InputError(f"The decoder needs {wanted}, and there is none in {WHERE}. Check signals.sources.")
        plan_branches(settings, list(chosen))
        check_method(settings, list(chosen), has_rest=False, has_prior=bool(prior))
        if "eeg" in chosen:
            check_cap(infos[chosen["eeg"]], settings, prior.eeg if prior else None)
        if "fnirs" in chosen:
            aux_input(infos, chosen["fnirs"], settings.aux, WHERE)
            check_probe(infos[chosen["fnirs"]], settings)
        return list(chosen)

    @session_spelling()
    def inputs(self, model: Model) -> Inputs:
        """Which of the session's streams feed ``model``."""
        return choose_inputs(model, self._infos, self._modality, self._streams, WHERE, [], rates_known=False)

    @property
    def reach(self) -> float:
        """The seconds after its marker by which a trial's windows are over."""
        if self.model:
            return max(branch.span.last for branch in self.model.branches) + (self.model.rest_after or 0)
        latest_end = 0.0
        for plan in self._study.branch_plans:
            if self._modality in (None, plan.modality) and candidates(self._infos, plan.modality, ()):
                latest_end = max(latest_end, plan.window[1])
        return latest_end + (self._study.settings.decoder.rest_after or 0)

    @property
    def choices(self) -> dict[str, Any]:
        """How the session's trials are read from its recording, as keywords of ``train`` and of an assessment."""
        table = self._study.settings.decoder
        return table.trials | {
            "window": self._study.decoding.window,  # which may be a prior's
            "rest_after": table.rest_after,
            "modality": self._modality,
            "streams": self._streams,
        }

    def needs(self) -> Needs | None:
        """What another recording has to have to be trained on with this session's. None if nothing can be trained."""
        study = self._study
        if not study.cues:
            return None
        rates = {}
        channels = {}
        try:
            for modality, index in signals_to_train_on(self._infos, self._modality, self._streams, WHERE, []).items():
                info = self._infos[index]
                use = use_by_plan(study.decoding, study.prior.eeg if study.prior else None, info)
                rates[modality] = info.sfreq
                channels[modality] = {key: site for key, site in channels_of(info).items() if use.includes(site)}
        except (InputError, DecoderError):  # the file's model runs on these streams, and Train will say what is wrong
            return None
        return Needs(
            cues=study.cues,
            rest_after=study.settings.decoder.rest_after,
            rates=rates,
            channels=channels,
            streams=self._streams,
            is_simulated=are_simulated(self._infos),
        )

    def check_streams(self, model: Model) -> None:
        """Raise ``InputError`` unless ``model`` can run on the session's streams."""
        check_rates(model, self._infos, self.inputs(model), WHERE)

    @session_spelling()
    def train(
        self,
        recordings: Sequence[Path],
        output: Path,
        progress: Progress,
        dropped: Collection[str],
        *,
        prior: Path | None,
        modality: str | None,
    ) -> TrainResult:
        """Train a model on ``recordings`` with the session's method, and write it to ``output``.

        The channels in ``dropped`` are not used, even if the session's settings list them.
        """
        study = self._study
        options = self.choices | study.settings.decoder.method
        options["channels"] = _without(options["channels"], dropped)
        options["modality"] = modality or self._modality
        try:
            return train(recordings, study.cues, output, prior=prior, progress=progress, **options)
        except InputError as error:
            if study.model or not self.window_warnings:
                raise
            raise type(error)(f"{error} {self.window_warnings[0]}") from None  # which is the likely cause

    def drop_channels(self, names: Sequence[str], runtime: Runtime) -> None:
        """Decode without exactly these electrodes and pairs, with any later model too. Any thread may call this."""
        with self._drop_lock:
            self._dropped = tuple(names)
            if not self._are_drops_held:
                runtime.pipeline.drop_channels(self._dropped)

    def hold_drops(self) -> None:
        """Keep changes to the dropped channels from the engine until ``release_drops``."""
        with self._drop_lock:
            self._are_drops_held = True

    def release_drops(self, runtime: Runtime) -> None:
        """Pass on any change to the dropped channels that was held."""
        with self._drop_lock:
            self._are_drops_held = False
            runtime.pipeline.drop_channels(self._dropped)

    def use(self, model: Model, runtime: Runtime, listeners: Listeners) -> None:
        """Decode with ``model`` from now on, unless it is in use already."""
        if model.sha256 != self._attached:
            engine = Engine(model, self._infos, self.inputs(model), probes=self.probes)
            everyone: Listeners = [*listeners, *(partial(follower, engine) for follower in self.followers)]
            is_retired = threading.Event()

            def pass_on(decision: Decision) -> None:
                if not is_retired.is_set():
                    for listener in everyone:
                        listener(decision)

            runtime.attach(engine, [pass_on])
            self._attached = model.sha256
            self._is_retired = is_retired
            self.modalities = engine.modalities
            self.branch_names = engine.branch_names
        self._is_retired.clear()
        self.model = model

    def retire(self) -> None:
        """Take the model out of use. Its engine runs on until another's starts, and only the recording hears it."""
        self._is_retired.set()
        self.model = None
