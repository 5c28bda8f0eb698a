"""The video clips of talkers in a trial of spatial attention, and the questions about them (Ning 2023)."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar, get_args

import numpy as np

from paradigms.schema.base import DesignError, Value, as_text, choose
from paradigms.schema.components import Choice, Component, Place, Question, Speech, Talkers, Video

STAND_IN = "stand-in:"  # followed by a speaker's number, this is the "file" of a drawn face
_T = TypeVar("_T")
_N_OPTIONS = 5  # of a question, at most
_N_TARGET_SPEAKERS = 6
_N_MASKER_SPEAKERS = 12
_CLIPS_PER_SPEAKER = 5
_REQUIRED_COLUMNS = ("file", "speaker", "words")
_TARGET_LINES = (
    "The early train was full of tired people",
    "My brother keeps bees behind the barn",
    "We found a green boat under the bridge",
    "Please bring two lemons and some rice",
    "Her garden floods every single spring",
    "Nobody heard the clock strike seven",
    "The baker sold his last loaf at noon",
    "A cold wind came down from the hills",
    "They painted the kitchen door yellow",
    "Our neighbour is learning to play the cello",
)
_MASKER_LINES = (
    "I left my gloves on the upper deck",
    "The library closes early on Fridays",
    "Six horses waited by the old gate",
    "You can see the coast from that tower",
    "This soup needs a little more pepper",
    "The parcel arrived without a label",
)


class Clip(NamedTuple):
    """A video of one speaker saying one line."""

    file: str
    speaker: str
    words: str
    role: str  # "target", "masker", or "" for either
    pitch: float | None = None  # of a stand-in, whose words the speech engine says


def stand_in_clips() -> list[Clip]:
    """Drawn talkers for a loop without clips: six targets and twelve maskers with five lines each, as in the study."""
    clips = []
    for speaker in range(_N_TARGET_SPEAKERS + _N_MASKER_SPEAKERS):
        pitch = 0.9 + 0.08 * (speaker % _N_TARGET_SPEAKERS)
        lines: Sequence[str]
        if speaker < _N_TARGET_SPEAKERS:
            role = "target"
            lines = _TARGET_LINES
        else:
            role = "masker"
            lines = _MASKER_LINES
            pitch += 0.04  # between the targets' pitches
        for index in range(_CLIPS_PER_SPEAKER):
            words = lines[(_CLIPS_PER_SPEAKER * speaker + index) % len(lines)]
            clips.append(Clip(f"{STAND_IN}{speaker}", f"stand-in {speaker + 1}", words, role, round(pitch, 2)))
    return clips


def read_clips(rows: Sequence[Mapping[str, Value]]) -> list[Clip]:
    """The clips of a table with the columns file, speaker, words and optionally role."""
    clips = []
    for number, row in enumerate(rows, 1):
        cells = {choose(name, (*_REQUIRED_COLUMNS, "role"), "column"): as_text(value) for name, value in row.items()}
        for column in _REQUIRED_COLUMNS:
            if not cells.get(column):
                raise DesignError(f"clip {number} has no '{column}'. Each needs file, speaker and words.")
        role = choose(cells["role"], ("target", "masker"), "role") if cells.get("role") else ""
        clips.append(Clip(cells["file"], cells["speaker"], cells["words"], role))
    return clips


def _differ(one: Clip, other: Clip, fields: Sequence[str]) -> bool:
    """Whether two clips differ in every one of ``fields``."""
    return all(getattr(one, field) != getattr(other, field) for field in fields)


class ClipDealer:
    """Deals a loop's clips to its trials, so that each target comes equally often in each place."""

    def __init__(self, clips: Sequence[Clip], rng: np.random.Generator) -> None:
        self._rng = rng
        self._targets = [clip for clip in clips if clip.role != "masker"]
        self._maskers = [clip for clip in clips if clip.role != "target"]
        self._decks: dict[str, list[Clip]] = {}  # by place: the targets that are still to come there
        self.target: Clip | None = None  # of the trial that is being planned
        if not self._targets:
            raise DesignError("no clip has the role 'target'.")

    def _shuffled(self, items: Sequence[_T]) -> list[_T]:
        return [items[index] for index in self._rng.permutation(len(items))]

    def _distractors(self, clips: Sequence[Clip], target: Clip, *fields: str) -> list[Clip]:
        """Up to four of ``clips`` in random order, which differ in all ``fields`` from the target and each other."""
        kept = [target]
        for clip in self._shuffled(clips):
            if all(_differ(clip, other, fields) for other in kept):
                kept.append(clip)
            if len(kept) == _N_OPTIONS:
                break
        return kept[1:]

    def _next_target(self, place: Place) -> Clip:
        if not self._decks.get(place):
            self._decks[place] = self._shuffled(self._targets)
        return self._decks[place].pop()

    def deal(self, talkers: Talkers) -> list[Component]:
        """Choose a trial's target and maskers, and return the videos and speech that present them."""
        self.target = self._next_target(talkers.place)
        clip_by_place = {talkers.place: self.target}
        if talkers.maskers:
            maskers = self._distractors(self._maskers, self.target, "speaker", "words")
            if len(maskers) < 2:
                raise DesignError("maskers need clips of two other speakers with other words. Add some.")
            other_places = [place for place in get_args(Place) if place != talkers.place]
            clip_by_place.update(zip(other_places, maskers, strict=False))
        components: list[Component] = []
        for place, clip in clip_by_place.items():
            when_and_where = {"start": talkers.start, "seconds": talkers.seconds, "place": place}
            video = {
                "file": clip.file,
                "size": 0.5,
                "volume": 0 if clip.pitch else 1,  # a stand-in's sound is the speech below
                "marker": talkers.marker if place == talkers.place else None,
            }
            components.append(Video.model_validate(video | when_and_where, context="filled"))
            if clip.pitch:
                components.append(Speech.model_validate({"text": clip.words, "pitch": clip.pitch} | when_and_where))
        return components

    def choice_for(self, question: Question) -> Choice:
        """The multiple choice that asks for the face or the words of this trial's target."""
        if self.target is None:
            raise DesignError("a question is about the trial's talkers, so put those in an earlier routine.")
        is_about_face = question.about == "face"
        distractors = self._distractors(self._targets, self.target, "speaker" if is_about_face else "words")
        if not distractors:
            lacking = "speakers" if is_about_face else "words"
            raise DesignError(f"the question needs target clips with different {lacking}.")
        options = [clip.file if is_about_face else clip.words for clip in (self.target, *distractors)]
        choice = {
            "name": question.name or question.about,
            "start": question.start,
            "seconds": question.seconds,
            "marker": question.marker,
            "ends": question.ends,
            "text": question.text,
            "options": self._shuffled(options),
            "correct": options[0],
            "pictures": is_about_face,
        }
        return Choice.model_validate(choice, context="filled")
