"""From the arguments of ``train`` and ``evaluate`` to their recordings and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from bci.common import PathLike, Paths, Progress, as_names, as_paths, counter, read_corrections
from bci.errors import InputError
from bci.recordings.log import for_training
from bci.training.dataset import Dataset
from bci.training.method import Method, make_settings
from bci.training.prior import Prior
from decoders.core.settings import Settings
from drivers.core.recording import Recording
from drivers.files import read_recording, recordings_in


def settings_and_prior(
    window: tuple[float, float] | None,
    fnirs_window: tuple[float, float] | None,
    dpf: Mapping[float, float] | None,
    population: bool,
    prior: PathLike | None,
    unlabelled: bool,
    method: Method,
) -> tuple[Settings, Prior | None]:
    settings = make_settings(window, fnirs_window, dpf, population=population, **method)
    if prior is None:
        if unlabelled:
            raise InputError("--unlabelled takes all it knows from a prior. Add --prior MODEL.")
        return settings, None
    start = Prior(Path(prior))
    start.check(settings, unlabelled)
    if unlabelled and window and window != start.window:
        raise InputError(
            f"Without labels the window is the prior's, {start.window[0]:g}:{start.window[1]:g}. Leave it out."
        )
    settings = replace(settings, fnirs_window=start.fnirs_window) if unlabelled else settings
    return replace(settings, window=window or start.window), start


def recordings_under(path: Path) -> list[Path]:
    """Those in a folder, or else in its folders. A recording stands for itself."""
    inner = sorted(child for child in path.iterdir() if child.is_dir()) if path.is_dir() else []
    return recordings_in(path) or [found for child in inner for found in recordings_in(child)] or [path]


def read_all(files: Paths, montage: Paths, unit: str | None, progress: Progress, *, people: bool) -> list[Recording]:
    """Among ``people``, a folder stands for the recordings in it."""
    paths, montages = as_paths(files), read_corrections(montage, unit)
    if not paths:
        raise InputError("No recording is given. Name at least one file.")
    if people:
        paths = [found for path in paths for found in recordings_under(path)]
    advance, recordings = counter(progress, "Reading", len(paths)), []
    for path in paths:
        recordings.append(for_training(read_recording(path, montages)))
        advance()
    return recordings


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
