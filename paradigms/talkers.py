"""Who talks in a trial of spatial attention, and the questions about them (Ning 2023)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar, get_args

import numpy as np

from paradigms.schema.base import DesignError, Value, as_text, choose
from paradigms.schema.components import Choice, Component, Place, Question, Speech, Talkers, Video

STAND_IN = "stand-in:"  # followed by a number, this is the "file" of a drawn face
_T = TypeVar("_T")
_N_OPTIONS = 5
_TARGET_LINES = (
    "The early train was full of tired people", "My brother keeps bees behind the barn",
    "We found a green boat under the bridge", "Please bring two lemons and some rice",
    "Her garden floods every single spring", "Nobody heard the clock strike seven",
    "The baker sold his last loaf at noon", "A cold wind came down from the hills",
    "They painted the kitchen door yellow", "Our neighbour is learning to play the cello",
)  # fmt: skip
_MASKER_LINES = (
    "I left my gloves on the upper deck", "The library closes early on Fridays",
    "Six horses waited by the old gate", "You can see the coast from that tower",
    "This soup needs a little more pepper", "The parcel arrived without a label",
)  # fmt: skip


class Clip(NamedTuple):
    file: str
    speaker: str
    words: str
    role: str  # "target", "masker", or "" for either
    pitch: float | None = None  # of a stand-in, whose words the speech engine says


def stand_ins() -> list[Clip]:
    """Six targets and twelve maskers with five clips each, as in the study."""
    clips = []
    for speaker in range(18):
        role, lines = ("target", _TARGET_LINES) if speaker < 6 else ("masker", _MASKER_LINES)
        pitch = round(0.9 + 0.08 * (speaker % 6) + 0.04 * (speaker >= 6), 2)
        words = [lines[(5 * speaker + at) % len(lines)] for at in range(5)]
        clips += [Clip(f"{STAND_IN}{speaker}", f"stand-in {speaker + 1}", line, role, pitch) for line in words]
    return clips


def read_clips(rows: Sequence[Mapping[str, Value]]) -> list[Clip]:
    """From a table with the columns file, speaker, words and optionally role."""
    clips: list[Clip] = []
    for row in rows:
        cells = {choose(name, Clip._fields[:4], "column"): as_text(value) for name, value in row.items()}
        if lacking := [name for name in Clip._fields[:3] if not cells.get(name)]:
            raise DesignError(f"clip {len(clips) + 1} has no '{lacking[0]}'. Each needs file, speaker and words.")
        role = cells.get("role") and choose(cells["role"], ("target", "masker"), "role")
        clips.append(Clip(cells["file"], cells["speaker"], cells["words"], role or ""))
    return clips


class Cast:
    """Deals a loop's clips so that each target comes equally often in each place."""

    def __init__(self, clips: Sequence[Clip], rng: np.random.Generator) -> None:
        self._rng = rng
        self._targets = [clip for clip in clips if clip.role != "masker"]
        self._maskers = [clip for clip in clips if clip.role != "target"]
        self._decks: dict[str, list[Clip]] = {}
        self.target: Clip | None = None
        if not self._targets:
            raise DesignError("no clip has the role 'target'.")

    def _shuffled(self, items: Sequence[_T]) -> list[_T]:
        return [items[at] for at in self._rng.permutation(len(items))]

    def _others(self, clips: Sequence[Clip], target: Clip, *fields: str) -> list[Clip]:
        """In random order, those that differ in all ``fields`` from the target and from each other."""
        kept = [target]
        for clip in self._shuffled(clips):
            if all(getattr(clip, field) != getattr(other, field) for field in fields for other in kept):
                kept.append(clip)
            if len(kept) == _N_OPTIONS:
                break
        return kept[1:]

    def talk(self, talkers: Talkers) -> list[Component]:
        deck = self._decks.setdefault(talkers.place, [])
        deck += [] if deck else self._shuffled(self._targets)
        self.target = deck.pop()
        placed = {talkers.place: self.target}
        if talkers.maskers:
            if len(maskers := self._others(self._maskers, self.target, "speaker", "words")) < 2:
                raise DesignError("maskers need clips of two other speakers with other words. Add some.")
            placed |= zip((place for place in get_args(Place) if place != talkers.place), maskers, strict=False)
        parts: list[Component] = []
        for place, clip in placed.items():
            when = {"start": talkers.start, "seconds": talkers.seconds, "place": place}
            loud = {"volume": 0 if clip.pitch else 1, "marker": None if parts else talkers.marker}
            parts.append(Video.model_validate({"file": clip.file, "size": 0.5, **when, **loud}, context="filled"))
            if clip.pitch:
                parts.append(Speech.model_validate({"text": clip.words, "pitch": clip.pitch, **when}))
        return parts

    def ask(self, question: Question) -> Choice:
        if self.target is None:
            raise DesignError("a question is about the trial's talkers, so put those in an earlier routine.")
        is_face = question.about == "face"
        others = self._others(self._targets, self.target, "speaker" if is_face else "words")
        if not others:
            raise DesignError(f"the question needs target clips with different {'speakers' if is_face else 'words'}.")
        correct, *wrong = (clip.file if is_face else clip.words for clip in (self.target, *others))
        shared = {name: getattr(question, name) for name in ("start", "seconds", "marker", "ends", "text")}
        own = {"options": self._shuffled([correct, *wrong]), "correct": correct, "pictures": is_face}
        return Choice.model_validate(shared | own | {"name": question.name or question.about}, context="filled")
