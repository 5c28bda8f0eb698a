"""``bci train``."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from bci.jobs.common import PathLike, Paths, Progress, Result, counter, job, make_settings, no_progress, one_thread
from bci.jobs.loading import load_dataset
from bci.outputs import MODEL_START, check_output, new_file
from bci.scoring import doubts
from decoders.model_file import model_bytes


@job
def train(
    files: Paths,
    classes: str | Mapping[str, str],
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
    progress: Progress = no_progress,
) -> Result:
    """Fit a decoder to the trials of ``files`` and write it to ``output``.

    ``classes`` maps markers to classes: ``{"T1": "left", "T2": "right"}`` or ``"T1=left,T2=right"``.
    The other arguments are the command's options (docs/commands.md).
    """
    output = Path(output)
    check_output(output, MODEL_START)
    settings = make_settings(window, fnirs_window, dpf)
    with one_thread():
        dataset = load_dataset(files, classes, settings, rest_after, modality, streams, montage, unit, progress)
        notes = dataset.notes
        model = dataset.fit(
            np.arange(len(dataset.trials.labels)), notes, counter(progress, "Training", dataset.n_fit_steps)
        )
    notes += doubts(model)
    content = model_bytes(model)
    with new_file(output, notes) as file:
        file.write(content)
    facts = {key: model.training[key] for key in ("n_trials", "classes", "held_out")}
    return facts | {"model": str(output), "sha256": hashlib.sha256(content).hexdigest(), "notes": notes}
