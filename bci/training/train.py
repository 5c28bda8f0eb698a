"""Training a model on recordings, and writing its file."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Unpack

import numpy as np

from bci.common import PathLike, Paths, Progress, Result, as_names, counter, job, no_progress, one_thread
from bci.errors import InputError
from bci.outputs import MODEL_START, check_output, new_file
from bci.recordings.timeline import on_one_timeline
from bci.training.dataset import inputs_of
from bci.training.labelling import class_names, parse_classes
from bci.training.loading import load_dataset, read_all, settings_and_prior
from bci.training.method import Method
from bci.training.model_warnings import model_warnings
from bci.training.unlabelled import from_signal
from decoders.model_file import model_bytes
from drivers.channels.labels import marker_key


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
    **method: Unpack[Method],
) -> Result:
    """Fit a decoder to the trials of ``files`` and write it to ``output``.

    ``classes`` maps markers to classes: ``{"T1": "left", "T2": "right"}`` or ``"T1=left,T2=right"``. With a ``prior``
    it may be None, which takes the prior's and means ``unlabelled``. The other arguments, ``decoder`` and the rest of
    the method among them, are the command's options (docs/commands.md).
    """
    output = Path(output)
    check_output(output, MODEL_START)
    if classes is None and prior is None:
        raise InputError("Name the trials' markers with --classes, as in T1=left,T2=right; or start from a --prior.")
    unlabelled = unlabelled or classes is None
    settings, start = settings_and_prior(window, fnirs_window, dpf, population, prior, unlabelled, method)
    with one_thread():
        if start and unlabelled:
            read = read_all(files, montage, unit, progress, people=False)
            recordings = [replace(own, streams=on_one_timeline(own.streams, own.notes)) for own in read]
            notes = [f"{own.path.name}: {note}" for own in recordings for note in own.notes]
            inputs = [inputs_of(own, modality, as_names(streams), notes) for own in recordings]
            markers = {marker_key(key): name for key, name in parse_classes(classes or start.model.markers)}
            rest_after = start.model.rest_after if rest_after is None and classes is None else rest_after
            names = class_names(markers, rest_after)
            model = from_signal(start, recordings, inputs, settings, markers, names, rest_after, notes)
        else:
            dataset = load_dataset(
                files, classes or "", settings, rest_after, modality, streams, montage, unit, progress, start
            )
            notes, advance = dataset.notes, counter(progress, "Training", dataset.n_fit_steps)
            model = dataset.fit(np.arange(len(dataset.trials.labels)), notes, advance)
    notes += model_warnings(model)
    content = model_bytes(model)
    with new_file(output, notes) as file:
        file.write(content)
    facts = {key: model.training.get(key) for key in ("n_trials", "n_people", "classes", "held_out")}
    return facts | {"model": str(output), "sha256": hashlib.sha256(content).hexdigest(), "notes": notes}
