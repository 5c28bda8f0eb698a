"""From the arguments of ``train`` and ``evaluate`` to their recordings and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bci.common import PathLike, Paths, Progress, as_names, as_paths, counter, read_corrections
from bci.errors import InputError
from bci.recordings.finding import recordings_below
from bci.recordings.log import for_training
from bci.recordings.session_folder import without_empty_parts
from bci.spelling import option
from bci.training.dataset import Dataset
from bci.training.method import make_settings
from bci.training.prior import Prior
from decoders.core.option import as_text
from decoders.core.settings import Settings
from drivers.core.recording import Recording
from drivers.files import read_recording


def settings_and_prior(
    options: Mapping[str, Any], prior: PathLike | None, *, unlabelled: bool = False
) -> tuple[Settings, Prior | None]:
    """The settings that a decoder's ``options`` choose, and the model at ``prior`` if there is one.

    A prior supplies the EEG window unless one is given, and with ``unlabelled`` both windows.
    """
    settings = make_settings(**options)
    if prior is None:
        if unlabelled:
            raise InputError(f"{option('unlabelled')} takes all it knows from a prior. Add {option('prior', 'MODEL')}.")
        return settings, None
    start = Prior(Path(prior))
    start.check(settings, unlabelled)
    if not options.get("window"):
        settings = replace(settings, window=start.window)
    if unlabelled:
        if tuple(settings.window) != start.window:
            raise InputError(f"Without labels the window is the prior's, {as_text(start.window)}. Leave it out.")
        settings = replace(settings, fnirs_window=start.fnirs_window)
    return settings, start


def read_all(files: Paths, montage: Paths, unit: str | None, progress: Progress, *, people: bool) -> list[Recording]:
    """Read the recordings to train on. With ``people``, a folder stands for the recordings in it."""
    paths = as_paths(files)
    corrections = read_corrections(montage, unit)
    if not paths:
        raise InputError("No recording is given. Name at least one file.")
    if people:
        paths = [found for path in paths for found in recordings_below(path)]
    advance = counter(progress, "Reading", len(paths))
    recordings = []
    for path in paths:
        recordings.append(for_training(read_recording(path, corrections)))
        advance()
    return without_empty_parts(recordings)


def load_dataset(
    files: Paths,
    classes: str | Mapping[str, str],
    settings: Settings,
    rest_after: float | None,
    modality: str | None,
    streams: str | Sequence[str],
    montage: Paths,
    unit: str | None,
    progress: Progress,
    prior: Prior | None = None,
    unlabelled: bool = False,
) -> Dataset:
    """Read ``files`` and find their trials. The arguments are those of ``train``."""
    return Dataset(
        read_all(files, montage, unit, progress, people=settings.population),
        classes,
        settings,
        rest_after=rest_after,
        modality=modality,
        wanted=as_names(streams),
        prior=prior,
        unlabelled=unlabelled,
    )
