"""Going through a study's folder one session at a time, and sorting the sessions into people and paradigms."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from bci.common import Progress
from bci.confounds.muscle import PREDICTS
from bci.errors import InputError
from bci.printable import listing
from bci.recordings.attribution import Attribution, how_attributed
from bci.spelling import option
from bci.studies.finding import Found, find_sessions, people_of
from bci.studies.groups import group_of
from bci.studies.method import Method, paradigm_content, paradigm_name
from bci.studies.scoring import OWN_METHOD, Entry, Request, score_session

NOBODY = "No code"  # what the sessions of an unknown person are listed under


def _in_natural_order(text: str) -> list[tuple[str, int]]:
    """A key that sorts P2 before P10."""
    return [(word, int(number or 0)) for word, number in re.findall(r"(\D*)(\d{0,18})", text.casefold())]


def _name_of(path: Path, root: Path) -> str:
    return path.name if path == root else path.relative_to(root).as_posix()


def _sessions_to_score(root: Path, given: Method | None, skipped: dict[Path, str], progress: Progress) -> list[Found]:
    """The sessions under ``root``, oldest first. Other programs' recordings count only if classes are given."""
    if not root.is_dir():
        raise InputError(f"'{root}' is not a folder. Name the one that holds the study's sessions.")
    sessions = []
    advice = f"Name the markers of its cues with {option('classes')}, as in T1=left,T2=right."
    all_found = find_sessions(root, skipped, progress)
    for found in all_found:
        if found.is_ours or found.code or given:
            sessions.append(found)
        else:
            skipped |= dict.fromkeys(found.recordings, f"It is not a session's recording. {advice}")
    if all_found and not sessions:
        raise InputError(f"'{root}' holds recordings, but no session of this program. {advice}")
    if not sessions:
        raise InputError(f"There is no session or recording in '{root}'. Name the folder that holds them.")
    sessions.sort(key=lambda found: _in_natural_order(str(found.place)))
    return sorted(sessions, key=lambda found: found.started.timestamp() if found.started else float("inf"))


def _entries(root: Path, sessions: Sequence[Found], request: Request, progress: Progress) -> list[Entry]:
    """Each session's entry. One whose trials are mostly those of an earlier one is marked as its copy."""
    entries = []
    first_with: dict[str, str] = {}  # the session, by a trial's fingerprint
    for number, found in enumerate(sessions):
        report_progress = partial(progress, "Scoring sessions", number, len(sessions))
        report_progress()
        scores, fingerprints = score_session(found, request, report_progress)
        name = _name_of(found.place, root)
        known = [first_with[fingerprint] for fingerprint in fingerprints if fingerprint in first_with]
        entry = {
            "name": name,
            "path": str(found.place),
            "date": found.started.date().isoformat() if found.started else None,
            "started": found.started.isoformat() if found.started else None,
            "paradigm": paradigm_name(found),
            "copy_of": min(known) if 2 * len(known) > len(fingerprints) else None,
        }
        entries.append(entry | scores)
        first_with = dict.fromkeys(fingerprints, name) | first_with
    progress("Scoring sessions", len(sessions), len(sessions))
    return entries


def _tell_variants_apart(sessions: Sequence[Found], entries: Sequence[Entry], notes: list[str]) -> None:
    """Number the paradigms that share a name but not their classes or stimuli."""
    variants: dict[str, list[object]] = {}
    for found, entry in zip(sessions, entries, strict=True):
        if not entry["classes"]:
            continue
        name = entry["paradigm"]
        variant = (sorted(entry["classes"]), paradigm_content(found))
        known = variants.setdefault(name, [])
        if variant not in known:
            known.append(variant)
        if number := known.index(variant):
            entry["paradigm"] = f"{name} (variant {number + 1})"
    for name, known in variants.items():
        if len(known) > 1:
            notes.append(
                f"The sessions named '{name}' come in {len(known)} variants, with other classes or stimuli. "
                "Each is a paradigm of its own."
            )


def _people(whose: Sequence[Attribution | None], entries: Sequence[Entry]) -> list[dict[str, Any]]:
    """Each person with their sessions, which get the number of their day and their number within their paradigm."""
    people: dict[str | None, dict[str, Any]] = {}
    for attribution, entry in zip(whose, entries, strict=True):
        name = attribution.person if attribution else None
        person = people.setdefault(name, {"participant": name, "has_code": False, "days": []})
        person["has_code"] |= bool(attribution and attribution.code)
        person["days"].append(entry)
    for person in people.values():
        days: dict[str, int] = {}
        so_far: Counter[tuple[str, bool]] = Counter()
        for entry in person["days"]:
            entry["day"] = days.setdefault(entry["date"] or entry["name"], len(days) + 1)
            so_far[entry["paradigm"], entry["simulated"]] += 1
            entry["session"] = so_far[entry["paradigm"], entry["simulated"]]
    return [people[name] for name in sorted(people, key=lambda name: (not name, _in_natural_order(name or "")))]


def _groups(people: Sequence[dict[str, Any]], notes: list[str]) -> list[dict[str, Any]]:
    """The figures of each paradigm, with real and simulated sessions apart, and the real ones first.

    Beside people with codes, sessions without one do not count, since they may be of the same people.
    """
    by_paradigm: dict[tuple[bool, str], dict[str, list[Entry]]] = {}
    has_code = {person["participant"] or NOBODY: person["has_code"] for person in people}
    for person in people:
        for entry in person["days"]:
            entry["group"] = None
            if not entry["copy_of"] and (entry["feedback"] or not entry["reason"]):
                members = by_paradigm.setdefault((entry["simulated"], entry["paradigm"]), {})
                members.setdefault(person["participant"] or NOBODY, []).append(entry)
    groups: list[dict[str, Any]] = []
    for (simulated, paradigm), members in sorted(by_paradigm.items()):
        counted = {name: days for name, days in members.items() if has_code[name]}
        counted = counted or {name: days for name, days in members.items() if name != NOBODY} or members
        if uncounted := [entry["name"] for name in members if name not in counted for entry in members[name]]:
            notes.append(f"Not in the figures of '{paradigm}', for lack of a participant's code: {listing(uncounted)}.")
        classes = next(iter(counted.values()))[0]["classes"]
        number = len(groups) + 1
        for days in counted.values():
            for entry in days:
                entry["group"] = number
        facts = {"group": number, "paradigm": paradigm, "simulated": simulated, "classes": classes}
        groups.append(facts | group_of(counted))
    return groups


def _grouping(sessions: Sequence[Found], whose: Sequence[Attribution | None]) -> str:
    """How files were grouped into sessions and people, in sentences."""
    known = [attribution for attribution in whose if attribution]
    sentences = []
    if known:
        sentences.append(f"Sessions were grouped into people {how_attributed(known)}.")
    if n_unknown := len(whose) - len(known):
        sentences.append(
            f"Nothing says whose {n_unknown} of the sessions are. They are listed together under '{NOBODY}', and may "
            "be of one person or of several."
        )
    if any(found.is_ours and len(found.recordings) > 1 for found in sessions):
        sentences.append("The recordings of a resumed session count as one session.")
    if not all(found.is_ours for found in sessions):
        sentences.append(
            "Other recordings count as one session if they share a folder and a date, and their markers are taken to "
            "mean the same in all of them."
        )
    return " ".join(sentences)


def _warnings(entries: Sequence[Entry]) -> list[str]:
    """Notes on the sessions whose scores may mislead."""
    notes = []
    for entry in entries:
        if entry["copy_of"]:
            notes.append(f"{entry['name']} has the same trials as {entry['copy_of']}, and is in no group's figures.")
    if n_own := sum(OWN_METHOD in entry["notes"] for entry in entries):
        notes.append(f"The given classes and options do not apply to the {n_own} sessions that have their own.")
    by_warning: dict[str, list[str]] = {}
    for entry in entries:
        if entry["order_warning"]:
            by_warning.setdefault(entry["order_warning"], []).append(entry["name"])
    notes += [f"{listing(names, 4)}: {warning}" for warning, names in by_warning.items()]
    with_emg = [entry for entry in entries if entry["emg"]]
    n_tested = sum(entry["emg"]["p_value"] is not None for entry in with_emg)
    if n_tested > 1 and any(entry["emg"]["verdict"] == PREDICTS for entry in with_emg):
        notes.append(f"The EMG was tested in {n_tested} sessions, and 1 test in 20 finds a muscle by chance.")
    return notes


def muscle_notes(entries: Sequence[Entry]) -> list[str]:
    """The outcome of each check of the EMG, after the name of its session."""
    return [f"{entry['name']}: {entry['emg']['text']}" for entry in entries if entry["emg"]]


def survey(folder: Path, request: Request, progress: Progress) -> dict[str, Any]:
    """The result of ``bci study``, but for the report."""
    root = folder.resolve()
    skipped: dict[Path, str] = {}
    sessions = _sessions_to_score(root, request.method, skipped, progress)
    whose = people_of(root, sessions)
    entries = _entries(root, sessions, request, progress)
    notes = muscle_notes(entries) + _warnings(entries)
    _tell_variants_apart(sessions, entries, notes)
    people = _people(whose, entries)
    return {
        "folder": str(root),
        "people": people,
        "groups": _groups(people, notes),
        "grouping": _grouping(sessions, whose),
        "skipped": [{"name": _name_of(path, root), "reason": reason} for path, reason in skipped.items()],
        "simulated": any(entry["simulated"] for entry in entries),
        "notes": notes,
    }
