"""One session's entry in a study. Its held-out scores come from decoders that are trained anew on its other trials."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from bci.errors import InputError
from bci.evaluation.cross_validation import Split, confounds_of, make_splits, notes_on_left_out, scores_of
from bci.evaluation.curves import by_training_trials, run_timed_folds
from bci.evaluation.threads import Advance
from bci.recordings.log import DAMAGED_LOG, for_training, is_simulated
from bci.spelling import option
from bci.studies.events import events_of
from bci.studies.finding import Found
from bci.studies.method import Method, method_of
from bci.studies.quality import quality_of
from bci.training.dataset import Dataset
from bci.training.labelling import class_names
from decoders.core.notes import merge_notes
from decoders.errors import DecoderError
from drivers.channels.labels import marker_key
from drivers.channels.montage import Correction
from drivers.core.errors import SourceError
from drivers.core.recording import Recording
from drivers.files import read_recording

OWN_METHOD = "It is scored with its own classes and settings, and not with those that were given."

Entry = dict[str, Any]  # a session in the result


class Request(NamedTuple):
    """What the caller has chosen."""

    method: Method | None  # for recordings without classes of their own
    corrections: Sequence[Correction]  # for those that are no session's
    varies_training: bool  # whether to score against the number of training trials, which takes a third longer


class Scored(NamedTuple):
    """A session's entry, with the fingerprints of its trials."""

    entry: Entry
    fingerprints: set[str]


def _blank_entry(found: Found) -> Entry:
    return {
        "recordings": [str(path) for path in found.recordings],
        "simulated": bool(found.settings.get("simulation")),
        "classes": [],
        "reason": None,
        "n_trials": 0,
        "n_abstained": 0,
        "accuracy": None,
        "auc": None,
        "p_value": None,
        "modalities": {},
        "n_completed": None,
        "n_planned": None,
        "feedback": None,
        "assessments": [],
        "n_questions": 0,
        "quality": {},
        "order_warning": None,
        "emg": None,
        "over_time": None,
        "by_training_trials": [],
        "notes": [],
    }


def _read(found: Found, corrections: Sequence[Correction], notes: list[str]) -> list[Recording]:
    """Those of a session's recordings that can be read. Raises if there is none."""
    recordings = []
    errors = []
    for path in found.recordings:
        try:
            recordings.append(read_recording(path, () if found.is_ours else corrections))
        except (SourceError, OSError) as error:
            errors.append(str(error))
    if not recordings:
        raise InputError(errors[0])
    notes += [f"Left out: {error}" for error in errors]
    return recordings


def _with_cues(recordings: Sequence[Recording], method: Method, notes: list[str]) -> list[Recording]:
    """The recordings to train on: those with the cue of a whole trial."""
    wanted = {marker_key(marker).casefold() for marker in method.classes}
    cued = []
    others = []
    for recording in map(for_training, recordings):
        marker_streams = [stream for stream in recording.streams if stream.info.kind == "markers"]
        labels = {label for stream in marker_streams for label in stream.samples[:, 0]}
        if any(marker_key(label).casefold() in wanted for label in labels):
            cued.append(recording)
        else:
            others.append(recording)
    if not cued:
        return others  # and the dataset says which markers there are
    notes += [f"{recording.path.name} has no trial of these classes, and is left out." for recording in others]
    return cued


def _splits(found: Found, dataset: Dataset) -> list[Split]:
    """The folds of ``evaluate``, but blocks where files would not do: a resumed session's parts are of any length."""
    try:
        return make_splits(dataset, as_one_file=found.is_ours)
    except InputError:
        return make_splits(dataset, as_one_file=True)


def _cross_validate(
    found: Found, recordings: Sequence[Recording], method: Method, scored: Scored, advance: Advance
) -> Dataset:
    entry = scored.entry
    notes = entry["notes"]
    dataset = Dataset(
        _with_cues(recordings, method, notes),
        method.classes,
        method.settings,
        rest_after=method.rest_after,
        modality=method.modality,
        wanted=method.streams,
    )
    notes += dataset.notes
    splits = _splits(found, dataset)
    folds, over_time = run_timed_folds(dataset, splits, notes, advance)
    notes += notes_on_left_out(folds)
    scores = {key: value for key, value in scores_of(dataset, folds).items() if key in entry}
    entry |= scores | {"over_time": over_time} | confounds_of(dataset, splits, [])
    scored.fingerprints.update(filter(None, dataset.fingerprints[dataset.modalities[0]]))
    return dataset


def _fill_in(found: Found, request: Request, scored: Scored, advance: Advance) -> None:
    """Fill an entry in step by step, so that it keeps what was found before any error."""
    entry = scored.entry
    recordings = _read(found, request.corrections, entry["notes"])
    entry["simulated"] |= any(map(is_simulated, recordings))
    entry["quality"] = quality_of(recordings)
    if found.settings:
        try:
            entry |= events_of(recordings, found.settings["loops"])
        except DAMAGED_LOG:
            entry["notes"].append("Its log is damaged, so its feedback is not scored.")
    own_method = method_of(found, recordings)
    if own_method and request.method:
        entry["notes"].append(OWN_METHOD)
    method = own_method or request.method
    if not method:
        raise InputError(f"It names no classes. If its markers are cues, name them with {option('classes')}.")
    entry["classes"] = list(class_names(method.classes, method.rest_after))
    if entry["n_completed"] == 0:
        raise InputError("It has no whole trial.")
    dataset = _cross_validate(found, recordings, method, scored, advance)
    if request.varies_training:
        entry["by_training_trials"] = by_training_trials(dataset, advance)


def score_session(found: Found, request: Request, advance: Advance) -> Scored:
    """Read and score one session. Whatever keeps it from being scored becomes the entry's ``reason``."""
    scored = Scored(_blank_entry(found), set())
    try:
        _fill_in(found, request, scored, advance)
    except (InputError, SourceError, DecoderError, OSError) as error:
        scored.entry["reason"] = str(error)
    except Exception as error:  # a damaged file or a user's decoder may raise anything, and costs only its session
        scored.entry["reason"] = f"Scoring it failed ({type(error).__name__}: {str(error)[:200]})."
    scored.entry["notes"] = merge_notes(scored.entry["notes"])
    return scored
