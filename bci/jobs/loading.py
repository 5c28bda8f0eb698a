"""From the arguments of ``train`` and ``evaluate`` to a dataset."""

from collections.abc import Mapping, Sequence

from bci.dataset import Dataset
from bci.errors import InputError
from bci.jobs.common import Paths, Progress, as_names, as_paths, counter, read_corrections
from bci.session_log import for_training
from decoders.settings import Settings
from drivers.files import read_recording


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
) -> Dataset:
    paths, montages = as_paths(files), read_corrections(montage, unit)
    if not paths:
        raise InputError("No recording is given. Name at least one file.")
    advance = counter(progress, "Reading", len(paths) + 1)
    recordings = []
    for path in paths:
        recordings.append(for_training(read_recording(path, montages)))
        advance()
    dataset = Dataset(recordings, classes, settings, rest_after=rest_after, modality=modality, wanted=as_names(streams))
    advance()
    return dataset
