"""Training a model on recordings, and writing its file."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from bci.common import PathLike, Paths, Progress, as_names, counter, job, no_progress, one_thread
from bci.errors import InputError
from bci.outputs import MODEL_START, check_output, new_file
from bci.recordings.timeline import on_one_timeline
from bci.results import TrainResult
from bci.spelling import option
from bci.training.dataset import inputs_of
from bci.training.labelling import class_names, parse_classes
from bci.training.loading import load_dataset, read_all, settings_and_prior
from bci.training.model_warnings import model_warnings
from bci.training.origins import one_participant
from bci.training.prior import Prior
from bci.training.unlabelled import from_signal
from decoders.core.settings import Settings
from decoders.model import Model
from decoders.model_file import model_bytes
from drivers.channels.labels import marker_key
from drivers.core.recording import Recording


def _centred_prior(
    prior: Prior,
    recordings: Sequence[Recording],
    classes: str | Mapping[str, str] | None,
    settings: Settings,
    rest_after: float | None,
    modality: str | None,
    streams: Sequence[str],
) -> tuple[Model, list[str]]:
    """The prior, centred on the recordings' signal without any of their labels, and the notes on that."""
    aligned = []
    notes = []
    for recording in recordings:
        aligned.append(replace(recording, streams=on_one_timeline(recording.streams, recording.notes)))
        notes += [f"{recording.path.name}: {note}" for note in recording.notes]
    inputs = [inputs_of(recording, modality, streams, notes) for recording in aligned]
    markers = {marker_key(marker): name for marker, name in parse_classes(classes or prior.model.markers)}
    if classes is None and rest_after is None:
        rest_after = prior.model.rest_after
    participant = one_participant(recordings, notes)
    template = prior.template(class_names(markers, rest_after), markers, rest_after, participant)
    return from_signal(prior, aligned, inputs, settings, template, notes), notes


def _held_out_by_file(model: Model, recordings: Sequence[Recording]) -> list[dict[str, Any]]:
    """The held-out scores of each file that has trials in the model. Its record has no paths, only their numbers."""
    rows = []
    for scores in model.training.get("held_out_by_run", ()):
        row = dict(scores)
        rows.append({"file": str(recordings[row.pop("run")].path), **row})
    return rows


@job
def train(
    files: Paths,
    classes: str | Mapping[str, str] | None,
    output: PathLike,
    *,
    window: tuple[float, float] | None = None,
    fnirs_window: tuple[float, float] | None = None,
    rest_after: float | None = None,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    dpf: Mapping[float, float] | None = None,
    population: bool = False,
    prior: PathLike | None = None,
    unlabelled: bool = False,
    progress: Progress = no_progress,
    **method: Any,
) -> TrainResult:
    """Fit a decoder to the trials of ``files`` and write it to ``output``.

    ``classes`` maps markers to classes: ``{"T1": "left", "T2": "right"}`` or ``"T1=left,T2=right"``. With a ``prior``
    it may be None, which takes the prior's classes and implies ``unlabelled``.
    """
    output = Path(output)
    check_output(output, MODEL_START)
    if classes is None and prior is None:
        raise InputError(
            f"Name the trials' markers with {option('classes')}, as in T1=left,T2=right; "
            f"or start from a {option('prior')}."
        )
    unlabelled = unlabelled or classes is None
    options = dict(method, window=window, fnirs_window=fnirs_window, dpf=dpf, population=population)
    settings, start = settings_and_prior(options, prior, unlabelled=unlabelled)
    with one_thread():
        if start and unlabelled:
            recordings = read_all(files, montage, unit, progress, people=False)
            model, notes = _centred_prior(start, recordings, classes, settings, rest_after, modality, as_names(streams))
        else:
            dataset = load_dataset(
                files, classes or "", settings, rest_after, modality, streams, montage, unit, progress, start
            )
            recordings = dataset.recordings
            notes = dataset.notes
            advance = counter(progress, "Training", dataset.n_fit_steps)
            model = dataset.fit(np.arange(len(dataset.trials.labels)), notes, advance)
    notes += model_warnings(model)
    content = model_bytes(model)
    with new_file(output, notes) as file:
        file.write(content)
    facts = {key: model.training.get(key) for key in ("participant", "n_trials", "n_people", "classes", "held_out")}
    facts["held_out_by_file"] = _held_out_by_file(model, recordings)
    written = {"model": str(output), "sha256": hashlib.sha256(content).hexdigest(), "notes": notes}
    return cast(TrainResult, facts | written)
