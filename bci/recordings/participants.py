"""Participants' codes, and whose a recording or a model is."""

import re
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from bci.errors import InputError
from bci.recordings.log import DAMAGED_LOG, log_events
from bci.results import Borrowing
from bci.spelling import option
from decoders.model import Model
from drivers.core.recording import Recording
from drivers.files import is_xdf, read_outline

EVENT = "participant"  # in a recording's log, with the code under the same key
BORROWED = "borrowed"  # in the log too, with the keys of ``Borrowing``
MAX_LENGTH = 32

# A code names a folder, on Windows too.
_CODE = re.compile(r"[^\W_][\w-]*")
_WINDOWS_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)[0-9¹²³]", re.IGNORECASE)


def is_code(text: object) -> bool:
    """Whether this can be a participant's code."""
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        return False
    return bool(_CODE.fullmatch(text)) and not _WINDOWS_DEVICE.fullmatch(text)


def checked_code(text: str) -> str:
    """A code as a user has typed it, without the spaces around it. Raises ``InputError`` if it cannot be one."""
    code = unicodedata.normalize("NFC", text.strip())
    if _WINDOWS_DEVICE.fullmatch(code):
        raise InputError(f"{option('participant')} cannot be '{code}': Windows allows no folder of that name.")
    if not is_code(code):
        raise InputError(
            f"{option('participant')} takes a code such as P01, never a name: up to {MAX_LENGTH} letters, digits, "
            "hyphens and underscores, with a letter or digit first."
        )
    return code


def code_key(code: str) -> str:
    """What is the same for all spellings of a code. Letter case does not count, as in folders on Windows."""
    return code.casefold()


def participant_of(recording: Recording) -> str | None:
    """The code that a recording was last given, if it has one."""
    with suppress(*DAMAGED_LOG):
        code = log_events(recording, EVENT)[-1][EVENT]
        if is_code(code):
            return str(code)
    return None


def code_in(path: Path) -> str | None:
    """The code that the recording at ``path`` holds, read without its samples."""
    return participant_of(read_outline(path)) if is_xdf(path) else None


def shared_code(codes: Mapping[Path, str | None]) -> str | None:
    """The code of files that make up one recording, if any has one. Raises ``InputError`` if two differ."""
    coded = [(path, code) for path, code in codes.items() if code]
    if not coded:
        return None
    first_path, first_code = coded[0]
    for path, code in coded:
        if code_key(code) != code_key(first_code):
            raise InputError(
                f"'{first_path}' is {first_code}'s and '{path}' is {code}'s, and a recording has one participant. "
                "Give the files of one person."
            )
    return first_code


def owner_of(model: Model) -> str | None:
    """The code of the person that a model was trained on, if its recordings had one. A population has none."""
    code = model.training.get("participant")
    return code if is_code(code) else None


def borrowing_of(model: Model, participant: str | None) -> Borrowing | None:
    """What using a model for this participant borrows. None if it is their own, or if either has no code."""
    owner = owner_of(model)
    if owner is None or participant is None or code_key(owner) == code_key(participant):
        return None
    return {"owner": owner, "participant": participant, "model_sha256": model.sha256}


def check_owner(model: Model, participant: str | None, *, borrow: bool) -> Borrowing | None:
    """Refuse another person's model unless it is to be borrowed. Returns what is then to be logged as ``BORROWED``."""
    borrowing = borrowing_of(model, participant)
    if borrowing and not borrow:
        raise InputError(
            f"The model is {borrowing['owner']}'s, and the participant is {participant}. Use a model of "
            f"{participant}, or add {option('borrow_model')} to use this one all the same; that is recorded."
        )
    return borrowing


def owner_notes(model: Model, participant: str | None) -> list[str]:
    """A note if a model is one person's, and is used for another or for somebody without a code."""
    owner = owner_of(model)
    if borrowing_of(model, participant):
        return [f"The model is {owner}'s, and is used for {participant}."]
    if owner and participant is None:
        return [f"The model is {owner}'s. There is no participant's code to show that this is the same person."]
    return []
