"""Assessing command following in recordings, day by day."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from bci.assessment.command_following import assess_days
from bci.assessment.days import FAST_ACTIVITY, Day, day_of
from bci.assessment.hearing import account_of, moves_of
from bci.assessment.looks import (
    MOST_PERMUTATIONS,
    LoggedLooks,
    least_permutations,
    logged_looks,
    notes_on_looks,
    permutations_for,
    share_of_alpha,
)
from bci.assessment.person import one_person
from bci.assessment.qualifications import FAST_ACTIVITY_ALPHA
from bci.assessment.statements import DETECTED, DISCLAIMER, MEANINGS, unlocks_questions, verdict_sentence
from bci.common import Paths, Progress, Result, job, no_progress, one_thread
from bci.confounds.scalp import MUSCLE_BAND
from bci.errors import InputError
from bci.options.commands import ALPHA
from bci.options.shared import PERMUTATIONS
from bci.recordings.log import is_simulated
from bci.spelling import option
from bci.training.dataset import Dataset, TooFewTrials
from bci.training.labelling import parse_classes
from bci.training.loading import load_dataset
from bci.training.method import make_settings
from decoders.core.settings import Settings
from decoders.model import REST

MOST_TRIALS = 1000  # in a day
_LONGEST_PROMPT_SECONDS = 60


def check_test(alpha: float, permutations: int) -> None:
    """Refuse a significance level, or a number of permutations, that is out of range."""
    if not 0.001 <= alpha <= 0.1:
        raise InputError(f"{option('alpha')} must be from 0.001 to 0.1, got {alpha:g}.")
    least = least_permutations(alpha)
    if not least <= permutations <= MOST_PERMUTATIONS:
        raise InputError(
            f"{option('permutations')} must be from {least} to {MOST_PERMUTATIONS} at this alpha, got {permutations}."
        )


def two_commands(classes: Sequence[str]) -> list[str]:
    """The different names among ``classes``, of which there have to be two."""
    names = list(dict.fromkeys(classes))
    if len(names) != 2:
        raise InputError(
            f"An assessment compares two commands, and {option('classes')} has {len(names)}. Markers may share one."
        )
    return names


def _by_day(paths: Sequence[Path], days: bool) -> dict[str, list[Path]]:
    """Each day's recordings, by what the result calls that day. With ``days``, a day is a folder."""
    if not days:
        name = "This recording" if len(paths) == 1 else "This set of recordings"
        return {name: list(paths)}
    by_folder: dict[Path, list[Path]] = {}
    for path in paths:
        by_folder.setdefault(path.resolve().parent, []).append(path)
    names_differ = len({folder.name for folder in by_folder}) == len(by_folder)
    return {f"Day '{folder.name if names_differ else folder}'": files for folder, files in by_folder.items()}


def _check_day(dataset: Dataset, name: str, day_of_trial: dict[str, str]) -> None:
    """Refuse too many trials, and any that another day has too. ``day_of_trial`` collects them by fingerprint."""
    if len(dataset.trials.labels) > MOST_TRIALS:
        raise InputError(
            f"{name} has over {MOST_TRIALS} trials, the limit for one. Split it, and use {option('days')}."
        )
    for fingerprint in filter(None, dataset.fingerprints[dataset.modalities[0]]):
        first_day = day_of_trial.setdefault(fingerprint, name)
        if first_day != name:
            raise InputError(f"{first_day} and {name} hold the same trials. Give each recording once.")


@job
def assess_recordings(
    paths: Sequence[Path],
    classes: str | Mapping[str, str],
    *,
    participant: str | None = None,
    days: bool = False,
    alpha: float = ALPHA.default,
    permutations: int = PERMUTATIONS.default,
    window: tuple[float, float] | None = None,
    fnirs_window: tuple[float, float] | None = None,
    prompt_seconds: float | None = None,
    rest_after: float | None = None,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    dpf: Mapping[float, float] | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Test recordings for command following. The result is that of ``bci assess``, but for the report."""
    class_names = [name for _, name in parse_classes(classes)]
    if rest_after is not None:
        class_names.append(REST)
    commands = two_commands(class_names)
    if prompt_seconds is not None and not 0 <= prompt_seconds <= _LONGEST_PROMPT_SECONDS:
        raise InputError(
            f"{option('prompt_seconds')} must be from 0 to {_LONGEST_PROMPT_SECONDS} s, got {prompt_seconds:g}."
        )
    settings = make_settings(window, fnirs_window, dpf, reject="none")
    tested: list[Day] = []
    reasons = []
    notes: list[str] = []
    day_of_trial: dict[str, str] = {}
    logs: list[LoggedLooks] = []
    simulated = False
    code = one_person(paths, participant, notes)
    with one_thread():
        for name, files in _by_day(paths, days).items():
            try:
                dataset = load_dataset(files, classes, settings, rest_after, modality, streams, montage, unit, progress)
            except TooFewTrials as error:
                reasons.append(f"{name} is not tested. {error}")
                continue
            _check_day(dataset, name, day_of_trial)
            progress("Assessing", 0, None)
            tested.append(day_of(name, dataset, settings, dataset.notes, prompt_seconds))
            prefix = f"{name}: " if days else ""
            notes += [prefix + note for note in dataset.notes]
            simulated |= any(map(is_simulated, dataset.recordings))
            logs += map(logged_looks, dataset.recordings)
        share = share_of_alpha(logs)
        result = assess_days(tested, permutations_for(share, alpha, permutations), alpha, share=share)
    progress("Assessing", 1, 1)
    result |= {"alpha_share": share, "ended_early": any(log.why_ended for log in logs)}
    notes += notes_on_looks(logs)
    if result["emg"]:
        notes.append(result["emg"]["text"])
    described = {"participant": code, "classes": commands, "files": [str(path) for path in paths]}
    result["reasons"] = reasons + result["reasons"]
    return with_statements(result | described | {"simulated": simulated, "notes": notes}, tested, settings)


def with_statements(result: Result, days: Sequence[Day], settings: Settings) -> Result:
    """A test's result with its verdict in words, and with what was heard and seen on the ``days`` that it is of."""
    notes = list(result["notes"])
    hearing = []
    prompts = []
    for day in days:
        if day.hearing:
            prefix = f"{day.name}: " if len(days) > 1 else ""
            moves = [prefix + move for move in moves_of(day.hearing, settings, day.views)]
            hearing += [prefix + account_of(day.hearing), *moves]
            if not day.hearing.is_known and unlocks_questions(result):
                notes.append(f"{prefix}{account_of(day.hearing)} The result holds beyond that.")
            notes += moves
            prompts += [prompt | {"day": day.name} for prompt in day.hearing.prompts]
    notes += [each["text"] for each in result["qualifications"]] + _muscle_notes(result)
    eeg_windows = [next(iter(day.views["eeg"])) for day in days if "eeg" in day.views]
    return result | {
        "window": list(max(eeg_windows)) if eeg_windows else None,
        "hearing": hearing,
        "prompts": prompts,
        "scalp": [day.scalp | {"day": day.name} for day in days if day.scalp],
        "notes": notes,
        "statement": verdict_sentence(result),
        "meaning": MEANINGS[result["verdict"]],
        "disclaimer": DISCLAIMER,
    }


def _muscle_notes(result: Result) -> list[str]:
    """A note if the muscles of the head follow the commands where the brain was not seen to."""
    for control in result["controls"]:
        is_muscle = control["kind"] == FAST_ACTIVITY and control["p_value"] <= FAST_ACTIVITY_ALPHA
        if is_muscle and result["verdict"] != DETECTED:
            return [
                f"Activity above {MUSCLE_BAND[0]:g} Hz, which is of muscles, differs with the command (AUC "
                f"{control['auc']:.2f}, p = {control['p_value']:.3f}, not corrected). Watch for small movements."
            ]
    return []
