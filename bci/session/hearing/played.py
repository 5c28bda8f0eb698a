"""The record of each sound that a session plays."""

from collections.abc import Callable
from pathlib import Path

from drivers.simulator.participant import Participant
from paradigms.loudness import Measure
from paradigms.schema.components import Audio, Clicks, Sound, Speech, Tone

PLAYED = "played"  # the event in the recording's log


def wording_of(sound: Audio) -> str:
    """What a sound is called: its text, its file's name, or a description; with its pitch and place, if it has any."""
    match sound:
        case Speech():
            wording = sound.text if sound.pitch == 1 else f"{sound.text} (pitch {sound.pitch:g})"
        case Sound():
            wording = Path(sound.file).name
        case Tone():
            wording = f"tone of {sound.frequency:g} Hz"
        case Clicks():
            wording = f"clicks at {sound.rate:g} Hz"
        case _:
            wording = sound.type
    return wording if sound.place == "centre" else f"{wording} ({sound.place})"


def report_played(
    log: Callable[..., None], simulated: Participant | None, sound: Audio, onset: float, heard: Measure
) -> None:
    """Put a sound that began at ``onset`` on record, and let a simulated participant hear it."""
    log(
        PLAYED,
        onset=onset,
        kind=sound.type,
        wording=wording_of(sound),
        seconds=round(heard.seconds, 3),
        loudness_db=None if heard.loudness_db is None else round(heard.loudness_db, 1),
        is_estimate=heard.is_estimate,
    )
    if simulated:
        simulated.hear_sound(onset, heard.seconds, heard.loudness_db)
