"""Participants' codes as the subjects of a BIDS dataset.

A label has only the letters A to Z and digits, so two codes can give the same one. Where a subject's label is not
simply their code, ``participants.tsv`` therefore has the code beside it.
"""

import itertools
import json
import re
import unicodedata
from pathlib import Path

from drivers.core.errors import SourceError
from drivers.core.spelling import option
from drivers.export.bids_tables import read_table

TABLE = "participants.tsv"
SIDECAR = "participants.json"
ID_COLUMN = "participant_id"
CODE_COLUMN = "participant_code"
_CODE_DESCRIPTION = "The participant's code in hybrid-bci, where it is not the same as the label."
_LONGEST_LABEL = 36  # which leaves room for a number


def label_of(code: str) -> str:
    """The label that a code gives. It loses a prefix ``sub-``, separators and accents; other letters become numbers."""
    bare = re.sub(r"(?i)^sub[-_]+(?=[^\W_])", "", code)
    letters = [char for char in unicodedata.normalize("NFKD", bare) if char.isalnum()]
    return "".join(char if char.isascii() else f"u{ord(char):x}" for char in letters)[:_LONGEST_LABEL] or "x"


def _subjects(root: Path) -> dict[str, str | None]:
    """The label of each subject of a dataset, with their code if the table has one."""
    subjects: dict[str, str | None] = {path.name.removeprefix("sub-"): None for path in sorted(root.glob("sub-*/"))}
    for row in read_table(root / TABLE, ID_COLUMN):
        label = row.get(ID_COLUMN, "").removeprefix("sub-")
        code = row.get(CODE_COLUMN)
        if re.fullmatch("[A-Za-z0-9]+", label):
            subjects[label] = None if code in ("", "n/a") else code
    return subjects


def subject_for(root: Path, code: str, notes: list[str]) -> str:
    """The label that a participant has in a dataset, or else a new one that nobody has. Letter case does not count."""
    subjects = _subjects(root)
    theirs = [label for label, known in subjects.items() if (known or label).casefold() == code.casefold()]
    if theirs:
        label = min(theirs, key=lambda label: label.casefold() != label_of(code).casefold())
        if label.casefold() != code.casefold():
            notes.append(f"{code} is sub-{label} in this dataset.")
        return label
    taken = {label.casefold() for label in subjects}
    plain = label_of(code)
    candidates = itertools.chain([plain], (f"{plain}x{number}" for number in itertools.count(2)))
    label = next(label for label in candidates if label.casefold() not in taken)
    if label != plain:
        notes.append(
            f"The dataset has a sub-{plain} who is not known as {code}, so {code} is sub-{label}. If they are one "
            f"person, export with {option('subject', plain)} instead."
        )
    elif label != code:
        notes.append(f"BIDS cannot take the code {code} as it is, so the subject is sub-{label}. {TABLE} has both.")
    return label


def participant_row(root: Path, label: str, code: str | None, notes: list[str]) -> dict[str, str]:
    """The row for a subject, which has their code if the label differs. A note says if the label is another code's."""
    known = _subjects(root).get(label)
    if known and known.casefold() != (code or "").casefold():
        whose = f"is {code}'s" if code else "has no code"
        notes.append(f"In this dataset sub-{label} is {known}, and this recording {whose}.")
    row = {ID_COLUMN: f"sub-{label}"}
    if code and code.casefold() != label.casefold():
        row[CODE_COLUMN] = code
    return row


def draft_sidecar(sidecar: Path, draft: Path) -> bool:
    """Write to ``draft`` the table's sidecar with the column of codes, unless it has that.

    Returns whether there is a draft that is to replace an existing file.
    """
    try:
        columns = json.loads(sidecar.read_bytes()) if sidecar.exists() else {}
    except (ValueError, RecursionError):
        columns = None
    if not isinstance(columns, dict):
        raise SourceError(f"'{sidecar}' is no JSON object, so nothing can be added. Repair it first.")
    if CODE_COLUMN in columns:
        return False
    columns[CODE_COLUMN] = {"Description": _CODE_DESCRIPTION}
    draft.write_bytes(json.dumps(columns, indent=2).encode() + b"\n")
    return sidecar.exists()
