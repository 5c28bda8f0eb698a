"""Whose each of several recordings is, and how that is known."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from bci.printable import listing
from bci.recordings.finding import DAY_FOLDER, holds_session
from bci.recordings.participants import code_key
from bci.recordings.session_folder import code_of

# From the surest to the least sure:
#   code      the recording holds the participant's code
#   filed     it holds none, but its folder has one, or it shares its folder or label with recordings of one code
#   label     its path has a BIDS label such as sub-01
#   folder    the files of one folder are taken for one person's
#   sessions  the session folders within one folder are taken for one person's, since nothing tells them apart
Basis = Literal["code", "filed", "label", "folder", "sessions"]

_SUBJECT = re.compile(r"(?<![A-Za-z0-9])sub-[A-Za-z0-9]+")


class Attribution(NamedTuple):
    """Whose a recording is taken to be."""

    person: str  # a code, a label or a folder's name; the same for all recordings of one person, and for no other
    basis: Basis

    @property
    def code(self) -> str | None:
        """The person's code, if they are known by one."""
        return self.person if self.basis in ("code", "filed") else None


class _Place(NamedTuple):
    """A label or a folder's whole path, which stands for a person where there is no code."""

    name: str
    basis: Basis


def subject_label(path: Path) -> str | None:
    """The last BIDS label such as ``sub-01`` in a path."""
    labels = _SUBJECT.findall(path.as_posix())
    return labels[-1] if labels else None


def _home(path: Path) -> Path:
    """The folder that a recording is filed under, above those of its session and its day."""
    folder = path.parent
    if holds_session(folder):
        folder = folder.parent
    return folder.parent if DAY_FOLDER.fullmatch(folder.name) else folder


def _place(path: Path) -> _Place:
    label = subject_label(path)
    if label:
        return _Place(label, "label")
    if holds_session(path.parent):
        return _Place(str(_home(path)), "sessions")
    return _Place(str(path.parent), "folder")


def _neighbourhood(path: Path) -> str:
    """What a recording shares with others of the same person: its session's folder, its label, or else its folder."""
    label = None if holds_session(path.parent) else subject_label(path)
    return label or str(path.parent)


def _code_filed_under(path: Path, neighbours: Mapping[str, set[str]], known: Mapping[str, str]) -> str | None:
    """The code for a recording without one: the only one among its ``neighbours``, or one that its path names."""
    codes = neighbours.get(_neighbourhood(path)) or neighbours.get(subject_label(path) or "", set())
    if len(codes) == 1:
        return next(iter(codes))
    label = subject_label(path)
    names = [label, label.removeprefix("sub-")] if label else [_home(path).name]
    return next((known[code_key(name)] for name in names if code_key(name) in known), None)


def short_names(places: Sequence[str], taken: Sequence[str] = ()) -> dict[str, str]:
    """A name for each label or path: its last part, or all of it if two would share a name or one is ``taken``."""
    names = {place: Path(place).name or place for place in places}
    all_names = [*names.values(), *taken]
    if len(set(all_names)) < len(all_names):
        return {place: place for place in places}
    return names


def attribute(codes: Mapping[Path, str | None]) -> dict[Path, Attribution]:
    """Whose each recording is. ``codes`` has the code that each holds, as ``participant_of`` gives it, by its path.

    A code that is spelt in several ways goes by the first.
    """
    known: dict[str, str] = {}
    neighbours: dict[str, set[str]] = {}
    for path, code in codes.items():
        whole = path.absolute()
        named = code or code_of(whole.parent)
        if named:
            spelling = known.setdefault(code_key(named), named)
            for shared in filter(None, {_neighbourhood(whole), subject_label(whole)}):
                neighbours.setdefault(shared, set()).add(spelling)
    found: dict[Path, Attribution] = {}
    places: dict[Path, _Place] = {}
    for path, code in codes.items():
        whole = path.absolute()
        if code:
            found[path] = Attribution(known[code_key(code)], "code")
        elif filed_under := _code_filed_under(whole, neighbours, known):
            found[path] = Attribution(filed_under, "filed")
        else:
            places[path] = _place(whole)
    names = short_names([place.name for place in places.values()], list(known.values()))
    for path, place in places.items():
        found[path] = Attribution(names[place.name], place.basis)
    return {path: found[path] for path in codes}


_HOW: dict[Basis, str] = {
    "code": "by the participant's code in the recording",
    "filed": "by the code that they are filed with",
    "label": "by the sub- label in the path",
    "folder": "by their folder",
    "sessions": "by the folder that holds their session folders",
}


def how_attributed(attributions: Sequence[Attribution]) -> str:
    """How recordings were sorted into people, such as "by their folder". Several ways each get their count."""
    counts = Counter(attribution.basis for attribution in attributions)
    if len(counts) == 1:
        return _HOW[attributions[0].basis]
    return " and ".join(f"{words} ({counts[basis]})" for basis, words in _HOW.items() if counts[basis])


def doubts_of(attributions: Mapping[Path, Attribution]) -> list[str]:
    """Notes on what was assumed for recordings without a code, where that may have miscounted the people."""
    sessions: dict[str, set[Path]] = {}
    for path, attribution in attributions.items():
        if attribution.basis == "sessions":
            sessions.setdefault(attribution.person, set()).add(path.absolute().parent)
    notes = []
    for person, folders in sessions.items():
        if len(folders) > 1:
            notes.append(
                f"The {len(folders)} sessions in '{person}' have no participant's code, so nothing says whose they "
                "are. They are taken as one person's."
            )
    people = {attribution.person: attribution for attribution in attributions.values()}
    unsure = [person for person, attribution in people.items() if attribution.basis in ("folder", "sessions")]
    if unsure and len(people) > 1 and (sessions or len(unsure) < len(people)):
        notes.append(
            f"There is no participant's code in {listing([repr(person) for person in unsure])}. Each such folder "
            "counts as a person, which is wrong if that person is also among the others."
        )
    return notes
