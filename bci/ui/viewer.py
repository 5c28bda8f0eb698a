"""Viewing a recording in the console: ``bci replay --view``."""

import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from bci.engine.decision import Decision
from bci.errors import InputError
from bci.offline.scoring import is_scored
from bci.recordings.log import DAMAGED_LOG, entries, interruptions, is_within, marker_time
from bci.recordings.participants import borrowing_of, participant_of
from bci.spelling import option
from bci.ui import has_display
from bci.ui.console.link import ConsoleLink
from bci.ui.console.messages import Person, Status
from bci.ui.console.playhead import Drop, Playhead
from bci.ui.model_line import NO_MODEL, model_line
from decoders.model import Model
from drivers.core.recording import Recording, Stream
from drivers.xdf.layout import DECISIONS, LOG


def require_display() -> None:
    """Raise ``InputError`` if no window can be shown."""
    if not has_display():
        raise InputError(f"There is no display for the console. Run it on a desktop, or leave out {option('view')}.")


def stored_decisions(recording: Recording) -> tuple[list[Decision], list[Decision]]:
    """All the decisions that a recording holds, and those among them that are a whole trial's outcome."""
    try:
        stored = entries(recording, DECISIONS)
        decisions = [Decision.from_stored(entry) for entry in stored]
        decoder_events = (event for event in entries(recording, LOG) if event["event"] == "decoder")
        rest_after = next(decoder_events, {}).get("rest_after")
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"The decisions in '{recording.path}' are damaged ({error}). Give {option('model')}."
        ) from None
    cut_short = interruptions(recording)
    scored = [
        decision
        for decision in decisions
        if is_scored(decision) and not is_within(cut_short, marker_time(decision, rest_after))
    ]
    return decisions, scored


def _drops(recording: Recording) -> list[Drop]:
    """Each change in what the operator had dropped."""
    events = []
    with suppress(*DAMAGED_LOG):
        events = entries(recording, LOG)
    if not events:
        return []
    log = next(stream for stream in recording.streams[-2:] if stream.info.name == LOG)
    with suppress(*DAMAGED_LOG):
        return [
            Drop(float(time), tuple(map(str, event["channels"])))
            for time, event in zip(log.timestamps, events, strict=True)
            if event["event"] == "excluded"
        ]
    return []


def _about(recording: Recording, model: Model | None, path: Path | None, *, has_decisions: bool) -> Status:
    """Whose recording it is, and where its decisions come from."""
    code = participant_of(recording)
    person = Person(code=code) if code else None
    if model:
        is_borrowed = borrowing_of(model, code) is not None
        return Status(person=person, model=model_line(model, path, code), is_model_anothers=is_borrowed)
    if has_decisions:
        return Status(person=person, model=f"{NO_MODEL} The decisions are those that were recorded.")
    return Status(person=person, model=NO_MODEL)


def show(
    recording: Recording,
    streams: Sequence[Stream],
    decisions: Sequence[Decision],
    scored: Sequence[Decision],
    stop: threading.Event | None,
    model: Model | None = None,
    model_path: Path | None = None,
) -> None:
    """Play the streams and decisions in the console, until it is closed or ``stop`` is set.

    The decisions are those of the ``model``, or without one the recording's own.
    """
    about = _about(recording, model, model_path, has_decisions=bool(decisions))
    shown = [stream for stream in streams if stream.info.kind != "aux" or stream.info.sfreq]
    with ConsoleLink() as link:
        link.await_start()
        for note in ("The space bar pauses, and the arrow keys move by 10 s.", *recording.notes):
            link.say(note)
        playhead = Playhead(shown, decisions, scored, about)
        playhead.play(link, recording.path.name, _drops(recording), stop or threading.Event())
