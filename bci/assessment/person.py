"""Making sure that an assessment is of one person."""

from collections.abc import Sequence
from pathlib import Path

from bci.errors import InputError
from bci.printable import listing
from bci.recordings.attribution import subject_label
from bci.recordings.participants import checked_code, code_key, participant_of
from bci.spelling import option
from drivers.files import read_outline

_XDF_ENDINGS = (".xdf", ".xdf.gz", ".xdfz")


def _code_in(path: Path) -> str | None:
    """The code in a recording's log. Only XDF files have a log."""
    return participant_of(read_outline(path)) if path.name.lower().endswith(_XDF_ENDINGS) else None


def one_person(paths: Sequence[Path], participant: str | None, notes: list[str]) -> str | None:
    """The code of the person that recordings are of: the one that they hold, or else ``participant``.

    Raises ``InputError`` if they hold several, or another.
    """
    given = None if participant is None else checked_code(participant)
    codes = {path: _code_in(path) for path in paths}
    coded = [(path, code) for path, code in codes.items() if code]
    if not coded:
        labels = list(dict.fromkeys(filter(None, map(subject_label, paths))))
        if len(labels) > 1:
            notes.append(f"The files are named {listing(labels)}. If those are several people, the verdict is void.")
        return given
    first_path, first_code = coded[0]
    for path, code in coded:
        if given and code_key(code) != code_key(given):
            raise InputError(f"'{path}' is a recording of {code}, and {option('participant')} is {given}. Check both.")
        if code_key(code) != code_key(first_code):
            raise InputError(
                f"'{first_path}' is a recording of {first_code}, and '{path}' one of {code}. "
                "An assessment is of one person, so assess each by themselves."
            )
    without_code = [str(path) for path, code in codes.items() if not code]
    if without_code:
        notes.append(f"Without a participant's code, and taken to be of {first_code} too: {listing(without_code)}.")
    return first_code
