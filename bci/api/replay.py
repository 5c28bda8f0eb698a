"""``bci replay``."""

import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

from bci.common import PathLike, Paths, Progress, Result, as_names, job, no_progress, read_corrections
from bci.engine.decision import Decision
from bci.engine.left_out import LeftOutTally
from bci.errors import InputError
from bci.offline.replay import Replay
from bci.offline.scoring import summarise
from bci.outputs import TABLE_START, DecisionTable, check_output, new_file
from bci.recordings.log import stored_texts
from bci.recordings.participants import borrowing_of, owner_notes, participant_of
from bci.recordings.session_folder import part_of, recordings_of
from bci.recordings.timeline import on_one_timeline
from bci.spelling import option
from bci.training.model_warnings import model_warnings
from bci.ui.viewer import require_display, show, stored_decisions
from decoders.core.words import items_of
from decoders.model import Model
from decoders.model_file import load_model
from drivers.core.recording import Recording
from drivers.files import read_recording
from drivers.xdf.layout import DECISIONS

_NOT_VERIFIED = {"n_mismatches": None, "largest_difference": None}


def _view_alone(recording: Recording, stop: threading.Event | None) -> Result:
    """Show the stored decisions, and score them."""
    stored, finals = stored_decisions(recording)
    show(recording, on_one_timeline(recording.streams, recording.notes), stored, finals, stop)
    classes = list(stored[0].probabilities) if stored else []
    branch_names = list(dict.fromkeys(name for decision in finals for name in decision.modalities))
    scores = summarise(finals, classes, branch_names)
    left_out = LeftOutTally()
    for decision in stored:
        left_out.add(decision)
    counts = {"n_decisions": len(stored), "left_out": left_out.summary()}
    whose = {"participant": participant_of(recording), "borrowed": None}
    return scores | counts | whose | _NOT_VERIFIED | {"notes": recording.notes + left_out.notes()}


def _is_part_without_decisions(recording: Recording) -> bool:
    """Whether a recording is one of a resumed session's, and no decoder ran in it."""
    is_part = part_of(recording.path) > 0 and len(recordings_of(recording.path.parent)) > 1
    return is_part and not len(stored_texts(recording, DECISIONS))


def _nothing_to_verify(recording: Recording, model: Model) -> Result:
    """The result of verifying a part of a session in which no decoder ran."""
    scores = summarise([], model.classes, [branch.name for branch in model.branches])
    counts = {"n_decisions": 0, "left_out": {}, "n_mismatches": 0, "largest_difference": 0.0}
    whose = {"participant": participant_of(recording), "borrowed": None}
    note = "No decoder ran in this part of the session, so it holds no decisions to compare."
    return scores | counts | whose | {"notes": [*recording.notes, note]}


def _verdict(played: Replay, recording: Recording, *, exact: bool) -> Result:
    """The outcome of a verification, with the answers of a bedside session worked out again."""
    if played.verification is None:
        return dict(_NOT_VERIFIED)
    comparison = played.verification.comparison
    verdict: Result = {"n_mismatches": comparison.n_mismatches, "largest_difference": comparison.largest_difference}
    if played.engine.probes:
        from bci.bedside.answers import repeat_answers

        verdict["answers"], n_different = repeat_answers(recording, played.engine.model, played.probed, exact=exact)
        verdict["n_mismatches"] += n_different
    if exact and verdict["n_mismatches"]:
        recording.notes += played.verification.origin_notes
    return verdict


@job
def replay(
    file: PathLike,
    model: PathLike | None = None,
    *,
    decisions: PathLike | None = None,
    verify: bool = False,
    exact: bool = False,
    view: bool = False,
    drop: str | Sequence[str] = (),
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    on_decision: Callable[[Decision], None] | None = None,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Run a model over a recording and score its trials.

    With ``verify``, the engine gets each sample when the recorded session's did. ``n_mismatches`` then counts the
    decisions that differ from the stored ones in a probability by over 1e-6, or in anything else, and
    ``largest_difference`` is that between two probabilities. ``on_decision`` is called with each decision. The console
    of ``view`` stays open until it is closed or ``stop`` is set; without a ``model`` it shows the stored decisions.
    """
    if exact and not verify:
        raise InputError(f"{option('exact')} is for {option('verify')}. Add that, or leave it out.")
    if view:
        require_display()
    if model is None:
        if not view or verify or decisions or drop or modality or streams:
            raise InputError(
                f"A model is needed. Give {option('model')}, or only look at the recording with {option('view')}."
            )
        return _view_alone(read_recording(str(file), read_corrections(montage, unit)), stop)
    if decisions is not None:
        check_output(Path(decisions), TABLE_START)
    if verify and (modality or streams):
        raise InputError(
            f"{option('verify')} uses the streams that the recorded session used. "
            f"Leave out {option('modality')} and {option('streams')}."
        )
    if verify and drop:
        raise InputError(f"{option('verify')} drops the channels that the session did. Leave out {option('drop')}.")
    decoder = load_model(Path(model))
    progress("Replaying", 0, None)
    recording = read_recording(str(file), read_corrections(montage, unit), lazy=not view)
    if verify and not (view or decisions) and _is_part_without_decisions(recording):
        return _nothing_to_verify(recording, decoder)
    if verify:
        played = Replay.verifying(recording, decoder, exact=exact)
    else:
        played = Replay.on_time(recording, decoder, modality, as_names(streams), f"'{file}'", items_of(drop))
    shown: list[Decision] = []
    listeners = [on_decision] if on_decision else []
    if view:
        listeners.append(shown.append)
    with ExitStack() as stack:
        if decisions is not None:
            table = stack.enter_context(new_file(Path(decisions), recording.notes))
            listeners.append(DecisionTable(table, decoder.classes, played.engine.branch_names).add)
        played.run(listeners, progress)
    if view:
        show(
            recording, recording.streams if verify else played.streams, shown, played.finals, stop, decoder, Path(model)
        )
    result = played.scores() | {"n_decisions": played.n_decisions} | _verdict(played, recording, exact=exact)
    participant = participant_of(recording)
    result |= {"participant": participant, "borrowed": borrowing_of(decoder, participant)}
    notes = recording.notes + owner_notes(decoder, participant) + model_warnings(decoder)
    notes += played.left_out.notes() + played.remarks()
    return result | {"left_out": played.left_out.summary(), "notes": notes}
