"""Where an export goes: its path and format, its BIDS labels, and the writer of that format."""

import errno
import os
import re
import string
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from bci.errors import InputError
from bci.recordings.log import entries
from bci.recordings.participants import code_key, participant_of
from bci.spelling import option
from drivers.core.recording import Recording
from drivers.export.bids import DESCRIPTION, Entities, OtherProbeError, check_root, write_bids
from drivers.export.bids_participants import label_of, subject_for
from drivers.export.probe import probe_of
from drivers.export.signal import Signal
from drivers.export.staging import check_free, drafts_in, publish
from drivers.xdf.layout import LOG

_FORMAT_OF_ENDING = {".snirf": "snirf", ".edf": "edf", ".fif": "fif", ".fif.gz": "fif"}
_BIDS_KEYS = {"subject": "sub", "session": "ses", "task": "task", "run": "run"}  # by the option's keyword
_NO_ROOM = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


def choose_target(output: Path, to: str | None) -> tuple[Path, str]:
    """The path to write and its format, which is ``to`` or else follows from ``output``."""
    ending = next((ending for ending in _FORMAT_OF_ENDING if output.name.lower().endswith(ending)), "")
    to = to or _FORMAT_OF_ENDING.get(ending)
    if to is None and not (output / DESCRIPTION).is_file():
        raise InputError(
            f"The name '{output}' does not tell the format. Add {option('to', 'snirf')}, edf, fif or bids."
        )
    if to is None or to == "bids":
        if ending:
            raise InputError(f"A BIDS dataset is a folder, and '{output}' is named like a file. Leave out the ending.")
        check_root(output)
        return output, "bids"
    if output.is_dir():
        raise InputError(f"'{output}' is a folder. Give the name of a file to write.")
    is_fif_in_capitals = to == "fif" and not output.name.endswith(ending)
    if not output.suffix:
        output = output.with_name(f"{output.name}.{to}")
    elif _FORMAT_OF_ENDING.get(ending) != to or is_fif_in_capitals:
        raise InputError(f"Other programs go by the ending, so give '{output}' the ending .{to}.")
    check_free(output)
    return output, to


def _label_pattern(keyword: str) -> str:
    return "[0-9]{1,6}" if keyword == "run" else "[A-Za-z0-9]{1,40}"


def check_labels(given: Mapping[str, str | int | None], to: str) -> dict[str, str]:
    """The BIDS labels that are given, by keyword and without a prefix such as ``sub-``. SNIRF takes only a subject."""
    labels = {}
    for keyword, value in given.items():
        if value is None:
            continue
        if to != "bids" and (to, keyword) != ("snirf", "subject"):
            raise InputError(
                f"{option(keyword)} names a run in a BIDS dataset. Leave it out, or export {option('to', 'bids')}."
            )
        label = f"{value:02}" if isinstance(value, int) else value.removeprefix(f"{_BIDS_KEYS[keyword]}-")
        if not re.fullmatch(_label_pattern(keyword), label):
            allowed = "up to 6 digits" if keyword == "run" else "up to 40 letters (A to Z) and digits"
            raise InputError(f"{option(keyword)} must be {allowed}, got {value!r}.")
        labels[keyword] = label
    return labels


def _session_name(recording: Recording) -> str:
    """The name of the session that made the recording, as a BIDS label. It is empty if there was none."""
    with suppress(ValueError, LookupError, TypeError):
        name = entries(recording, LOG, '"session"')[0]["settings"]["name"]
        return re.sub("[^A-Za-z0-9]", "", name)[:40]
    return ""


def _labels_in_path(path: Path, code: str | None) -> dict[str, str]:
    """The BIDS labels in a recording's name and the three folders above it. Its participant's own folder has none."""
    labels = {}
    for part in path.absolute().parts[-4:]:
        if code and code_key(part) == code_key(code):
            continue
        for keyword, key in _BIDS_KEYS.items():
            found = re.search(rf"(?:^|_){key}-({_label_pattern(keyword)})(?![A-Za-z0-9])", part)
            if found:
                labels[keyword] = found[1]
    return labels


def _is_label_of(subject: str, code: str) -> bool:
    return code_key(subject) == code_key(label_of(code))


def note_other_subject(subject: str | None, code: str | None, notes: list[str]) -> None:
    """Add a note if the subject that is given is not the recording's participant."""
    if subject and code and not _is_label_of(subject, code):
        notes.append(f"The recording is {code}'s, and is exported as the subject '{subject}', as asked.")


def _labels_of(recording: Recording, root: Path, given: Mapping[str, str], notes: list[str]) -> dict[str, str]:
    """The BIDS labels of a recording: those given, its participant as the subject, those in its path, or defaults."""
    code = participant_of(recording)
    labels = _labels_in_path(recording.path, code)
    if code and "subject" not in given:
        in_path = labels.get("subject")
        if in_path and not _is_label_of(in_path, code):
            notes.append(f"The path says sub-{in_path}, and the recording is {code}'s. The code counts.")
        labels["subject"] = subject_for(root, code, notes)
    labels |= given
    defaults = {"subject": "01", "task": _session_name(recording) or "unnamed"}
    for keyword, default in defaults.items():
        if keyword not in labels:
            labels[keyword] = default
            notes.append(f"The {keyword} is called '{default}'. Name it with {option(keyword)}.")
    return labels


def add_to_dataset(
    root: Path,
    recording: Recording,
    given: Mapping[str, str],
    signals: Sequence[Signal],
    modulation: float | None,
    notes: list[str],
) -> list[Path]:
    """Add a recording's signals to a BIDS dataset as one run, and return the path of each one's main file.

    Unless a label names it, a participant's session is their day. Another probe on that day gets a further session.
    """
    labels = _labels_of(recording, root, given, notes)
    entities = Entities(labels["subject"], labels.get("session"), labels["task"], labels.get("run"))
    if entities.session or not (participant_of(recording) and recording.started):
        return write_bids(root, entities, signals, modulation, notes)
    day = f"{recording.started:%Y%m%d}"
    for session in (day, *(day + letter for letter in string.ascii_lowercase[1:])):
        attempt = []
        if session != day:
            attempt.append(f"ses-{day} has other optodes, and BIDS has one probe a session, so this is ses-{session}.")
        with suppress(OtherProbeError):
            files = write_bids(root, entities._replace(session=session), signals, modulation, attempt)
            notes += attempt
            return files
    raise InputError(f"The dataset has too many different probes on this day. Give a {option('session')}.")


@contextmanager
def explained_shortages(source: Path, output: Path) -> Iterator[None]:
    """Turn a lack of memory or of disk space during an export into an ``InputError`` that says what to do."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"There is not enough memory to export '{source}', and nothing was written. Close other programs."
        ) from None
    except OSError as error:
        if error.errno is None or error.errno not in _NO_ROOM:
            raise
        raise InputError(
            f"Cannot write '{output}': {os.strerror(error.errno)}. Nothing was written. Free some space, or choose "
            "another place."
        ) from None


def _write_snirf(path: Path, signal: Signal, subject: str | None, modulation: float | None, notes: list[str]) -> None:
    from drivers.export.snirf import write_snirf

    probe = probe_of(signal, notes)
    if not probe:
        return
    bad_pairs = sorted({signal.channels[index].pair for index in signal.bads})
    if bad_pairs:
        notes.append(f"SNIRF cannot mark pairs as bad: {', '.join(bad_pairs)}.")
    write_snirf(path, signal, probe, subject, modulation, notes)


def write_signal(
    path: Path, to: str, signal: Signal, subject: str | None, modulation: float | None, notes: list[str]
) -> list[Path]:
    """Write one signal as ``snirf``, ``edf`` or ``fif``. Returns the files that were written, with ``path`` first."""
    with drafts_in(path.parent) as drafts:
        draft = drafts / path.name
        if to == "edf":
            from drivers.export.edf import write_edf

            write_edf(draft, signal, notes)
        elif to == "fif":
            from drivers.export.raw import write_fif

            write_fif(draft, signal, notes)
        else:
            _write_snirf(draft, signal, subject, modulation, notes)
        return sorted(publish(drafts, path.parent), key=lambda written: written.name != path.name)
