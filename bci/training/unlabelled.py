"""A model for a new person from a prior and their signal alone, with none of their labels."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from bci._version import __version__
from bci.engine.stream_selection import RATE_TOLERANCE, Inputs, branch_columns
from bci.errors import InputError
from bci.spelling import option
from bci.training.layouts import make_fitter
from bci.training.prior import Prior
from decoders.core.fitter import Fitter
from decoders.core.settings import Settings
from decoders.core.trials import Trials
from decoders.eeg.riemann.prior import LEAST_SECONDS, PriorFitter
from decoders.model import Branch, Model
from decoders.training import with_learning
from drivers.core.recording import Recording, Stream
from drivers.core.stream import StreamInfo

_MOST_STRETCHES = 100


def stretches_of(streams: Sequence[Stream], settings: Settings, classes: tuple[str, ...]) -> Trials:
    """Windows back to back, in place of trials. Of very many, the latest are taken."""
    start, end = settings.window
    length = end - start
    rows = []
    for run, stream in enumerate(streams):
        for time in np.arange(stream.timestamps[0] + 1, stream.timestamps[-1] - length, length):
            rows.append((run, time - start))
    rows = rows[-_MOST_STRETCHES:]
    if len(rows) * length < LEAST_SECONDS:
        raise InputError(f"Under {LEAST_SECONDS:g} s of EEG is too little to centre the prior on. Record a minute.")
    runs, onsets = map(np.array, zip(*rows, strict=True))
    return Trials(runs, onsets, np.zeros(len(runs), int), classes)


def _can_take_over(branch: Branch, info: StreamInfo) -> bool:
    """Whether a prior's branch of fNIRS can run on this stream as it is."""
    has_same_rate = abs(info.sfreq / branch.front.sfreq - 1) <= RATE_TOLERANCE
    return has_same_rate and branch.can_learn and not branch.n_extras and None not in branch_columns(branch, info)


def centred_prior(
    prior: Prior,
    fitter: Fitter,
    train: np.ndarray,
    fnirs: Stream | None,
    settings: Settings,
    template: Model,
    notes: list[str],
) -> Model:
    """The prior, centred on the EEG of the trials ``train``, with the classes, markers and record of ``template``.

    The prior's fNIRS is kept as it is, if the stream ``fnirs`` has its channels.
    """
    assert isinstance(fitter, PriorFitter)
    eeg = fitter.without_labels(train, notes)
    branches = [eeg]
    if fnirs and prior.fnirs and _can_take_over(prior.fnirs, fnirs.info):
        branches = [replace(eeg, weight=prior.eeg.weight), prior.reordered(prior.fnirs, template.classes)]
    elif fnirs:
        notes.append(
            "The fNIRS is left out: without labels it needs a prior that was trained on the same pairs, at the same "
            f"rate and without {option('aux')}."
        )
    added = [branch.name for branch in prior.model.branches if branch.name != branch.modality]
    if added:
        notes.append(f"The prior's added branches are left out, since they need labels: {', '.join(added)}.")
    if settings.adapt == "labels":
        branches = [with_learning(branch, None) for branch in branches]
    record = {
        "software": f"hybrid-bci {__version__}",
        "settings": asdict(settings),
        **template.training,
        "n_trials": 0,
        "classes": dict.fromkeys(template.classes, 0),
        "held_out": None,
        "priors_held_out": prior.model.training.get("held_out") or prior.model.training.get("priors_held_out"),
    }
    return replace(template, branches=tuple(branches), stop_at=settings.stop_at, training=record, sha256="")


def from_signal(
    prior: Prior,
    recordings: Sequence[Recording],
    inputs: Sequence[Inputs],
    settings: Settings,
    template: Model,
    notes: list[str],
) -> Model:
    """The prior, centred on recordings that need have no markers."""
    if not all("eeg" in run_inputs for run_inputs in inputs):
        raise InputError(
            f"A prior is centred on EEG, and a recording has none. Leave that one, or {option('modality')}, out."
        )
    streams = [recording.streams[run_inputs["eeg"]] for recording, run_inputs in zip(recordings, inputs, strict=True)]
    trials = stretches_of(streams, settings, template.classes)
    files = [str(recording.path) for recording in recordings]
    fitter = make_fitter("eeg", streams, files, trials, settings, notes, prior.branch(template.classes))
    fnirs = recordings[0].streams[inputs[0]["fnirs"]] if "fnirs" in inputs[0] else None
    return centred_prior(prior, fitter, np.arange(len(trials.labels)), fnirs, settings, template, notes)
