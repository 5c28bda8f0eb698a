"""A model for a new person from a prior and their signal alone, with none of their labels."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np

from bci._version import __version__
from bci.engine.stream_selection import RATE_TOLERANCE, Inputs, branch_columns
from bci.errors import InputError
from bci.training.layouts import make_fitter
from bci.training.prior import Prior
from decoders.core.fitter import Fitter
from decoders.core.settings import Settings
from decoders.core.trials import Trials
from decoders.eeg.riemann.prior import LEAST_SECONDS, PriorFitter
from decoders.model import Branch, Model
from decoders.training import learning
from drivers.core.recording import Recording, Stream
from drivers.core.stream import StreamInfo

_MOST_STRETCHES = 100


def stretches_of(streams: Sequence[Stream], settings: Settings, classes: tuple[str, ...]) -> Trials:
    """Windows back to back, in place of trials; the latest, if there are very many."""
    start, end = settings.window
    rows = [
        (run, time - start)
        for run, stream in enumerate(streams)
        for time in np.arange(stream.timestamps[0] + 1, stream.timestamps[-1] - (end - start), end - start)
    ][-_MOST_STRETCHES:]
    if len(rows) * (end - start) < LEAST_SECONDS:
        raise InputError(f"Under {LEAST_SECONDS:g} s of EEG is too little to centre the prior on. Record a minute.")
    runs, onsets = map(np.array, zip(*rows, strict=True))
    return Trials(runs, onsets, np.zeros(len(runs), int), classes)


def _fits(light: Branch, info: StreamInfo) -> bool:
    is_alike = abs(info.sfreq / light.front.sfreq - 1) <= RATE_TOLERANCE
    return is_alike and not light.n_extras and None not in branch_columns(light, info)


def centred(
    prior: Prior,
    fitter: Fitter,
    train: np.ndarray,
    light: Stream | None,
    settings: Settings,
    template: Model,
    notes: list[str],
) -> Model:
    """``template`` gives the classes and markers. The prior's fNIRS is kept as it is, if ``light`` has its channels."""
    assert isinstance(fitter, PriorFitter)
    branches = [fitter.without_labels(train, notes)]
    if light and len(prior.model.branches) > 1 and _fits(prior.model.branches[1], light.info):
        branches = [replace(branches[0], weight=prior.model.branches[0].weight), prior.branch(template.classes, 1)]
    elif light:
        notes.append(
            "The fNIRS is left out: without labels it needs a prior that was trained on the same pairs, at the same "
            "rate and without --aux."
        )
    record = {
        "software": f"hybrid-bci {__version__}",
        "settings": asdict(settings),
        "prior": prior.model.sha256,
        "n_trials": 0,
        "classes": dict.fromkeys(template.classes, 0),
        "held_out": None,
        "priors_held_out": prior.model.training.get("held_out") or prior.model.training.get("priors_held_out"),
    }
    branches = [learning(branch, None) if settings.adapt == "labels" else branch for branch in branches]
    return replace(template, branches=tuple(branches), stop_at=settings.stop_at, training=record, sha256="")


def from_signal(
    prior: Prior,
    recordings: Sequence[Recording],
    inputs: Sequence[Inputs],
    settings: Settings,
    markers: Mapping[str, str],
    classes: tuple[str, ...],
    rest_after: float | None,
    notes: list[str],
) -> Model:
    """From recordings that need have no markers."""
    if not all("eeg" in own for own in inputs):
        raise InputError("A prior is centred on EEG, and a recording has none. Leave that one, or --modality, out.")
    streams = [recording.streams[own["eeg"]] for recording, own in zip(recordings, inputs, strict=True)]
    trials, files = stretches_of(streams, settings, classes), [str(recording.path) for recording in recordings]
    fitter = make_fitter("eeg", streams, files, trials, settings, notes, prior.branch(classes))
    light = recordings[0].streams[inputs[0]["fnirs"]] if "fnirs" in inputs[0] else None
    template = replace(prior.model, classes=classes, markers=dict(markers), rest_after=rest_after)
    return centred(prior, fitter, np.arange(len(trials.labels)), light, settings, template, notes)
