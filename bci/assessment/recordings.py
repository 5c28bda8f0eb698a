"""Assessing command following in recordings, day by day."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bci.assessment.command_following import judge
from bci.assessment.days import Day, day_of
from bci.assessment.statements import DISCLAIMER, MEANINGS
from bci.common import Paths, Progress, Result, job, no_progress, one_thread
from bci.errors import InputError
from bci.recordings.log import is_simulated
from bci.training.dataset import Dataset, TooFewTrials
from bci.training.labelling import parse_classes
from bci.training.loading import load_dataset
from bci.training.method import make_settings

MOST_TRIALS = 1000  # in a day


def _by_day(paths: Sequence[Path], days: bool) -> dict[str, list[Path]]:
    if not days:
        return {"This recording" if len(paths) == 1 else "This set of recordings": list(paths)}
    folders = list(dict.fromkeys(path.resolve().parent for path in paths))
    is_clear = len({folder.name for folder in folders}) == len(folders)
    return {
        f"Day '{folder.name if is_clear else folder}'": [path for path in paths if path.resolve().parent == folder]
        for folder in folders
    }


def two_commands(classes: Sequence[str], key: str) -> list[str]:
    if len(names := list(dict.fromkeys(classes))) != 2:
        raise InputError(f"An assessment compares two commands, and {key} has {len(names)}. Markers may share one.")
    return names


def _check_day(dataset: Dataset, seen: dict[str, str], name: str) -> None:
    if len(dataset.trials.labels) > MOST_TRIALS:
        raise InputError(f"{name} has over {MOST_TRIALS} trials, the limit for one. Split it, and use --days.")
    for digest in filter(None, dataset.fingerprints[dataset.modalities[0]]):
        if seen.setdefault(digest, name) != name:
            raise InputError(f"{seen[digest]} and {name} hold the same trials. Give each recording once.")


@job
def assess_recordings(
    paths: Sequence[Path],
    classes: str | Mapping[str, str],
    *,
    days: bool = False,
    alpha: float = 0.05,
    permutations: int = 1000,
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
    """The result of ``bci assess`` on recordings, but for the report."""
    names = two_commands(
        [name for _, name in parse_classes(classes)] + ["rest"] * (rest_after is not None), "--classes"
    )
    settings, simulated = make_settings(window, fnirs_window, dpf, reject="none"), False
    found: list[Day] = []
    reasons, notes, seen = list[str](), list[str](), dict[str, str]()
    with one_thread():
        for name, own in _by_day(paths, days).items():
            try:
                dataset = load_dataset(own, classes, settings, rest_after, modality, streams, montage, unit, progress)
            except TooFewTrials as error:
                reasons.append(f"{name} is not tested. {error}")
                continue
            _check_day(dataset, seen, name)
            progress("Assessing", 0, None)
            found.append(day_of(name, dataset, settings, dataset.notes))
            notes += [f"{name}: {note}" if days else note for note in dataset.notes]
            simulated |= any(map(is_simulated, dataset.recordings))
        result = judge(found, permutations, alpha)
    progress("Assessing", 1, 1)
    result["reasons"] = reasons + result["reasons"]
    facts = {"classes": names, "files": [*map(str, paths)], "simulated": simulated, "notes": notes}
    return result | facts | {"meaning": MEANINGS[result["verdict"]], "disclaimer": DISCLAIMER}
