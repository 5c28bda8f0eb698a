"""``bci replay --view``."""

import threading
from collections.abc import Sequence

from bci.engine.decision import Decision
from bci.errors import InputError
from bci.offline.scoring import is_scored
from bci.recordings.log import entries, exclusions, interruptions, is_within, marker_time
from bci.ui import has_display
from bci.ui.console.link import ConsoleLink
from bci.ui.console.playhead import Playhead
from drivers.core.recording import Recording, Stream
from drivers.xdf.layout import DECISIONS, LOG


def require_display() -> None:
    if not has_display():
        raise InputError("There is no display for the console. Run it on a desktop, or leave out --view.")


def stored_decisions(recording: Recording) -> tuple[list[Decision], list[Decision]]:
    """All that the recording holds, and those that are a whole trial's outcome."""
    try:
        stored = entries(recording, DECISIONS)
        decisions = [Decision.from_stored(entry) for entry in stored]
        rest_after = next((e.get("rest_after") for e in entries(recording, LOG) if e["event"] == "decoder"), None)
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"The decisions in '{recording.path}' are damaged ({error}). Give --model.") from None
    cut_short = interruptions(recording)
    return decisions, [d for d in decisions if is_scored(d) and not is_within(cut_short, marker_time(d, rest_after))]


def show(
    recording: Recording,
    streams: Sequence[Stream],
    decisions: Sequence[Decision],
    scored: Sequence[Decision],
    stop: threading.Event | None,
) -> None:
    shown = [stream for stream in streams if stream.info.kind != "aux" or stream.info.sfreq]
    with ConsoleLink() as link:
        link.await_start()
        for note in ("The space bar pauses, and the arrow keys move by 10 s.", *recording.notes):
            link.say(note)
        Playhead(shown, decisions, scored).play(
            link, recording.path.name, exclusions(recording), stop or threading.Event()
        )
