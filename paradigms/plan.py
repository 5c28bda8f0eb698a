"""From routines and loops to the steps of one session, with everything drawn and checked before the first cue."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from paradigms.order import draw_blocks
from paradigms.schema.base import DesignError, Value, choose
from paradigms.schema.components import (
    Audio,
    Choice,
    Component,
    Feedback,
    Keys,
    Outcome,
    Picture,
    Question,
    Response,
    Sound,
    Talkers,
    keys_of,
)
from paradigms.schema.routines import MAX_TRIALS, Condition, Loop, Routine, read_rows
from paradigms.talkers import Clip, ClipDealer, read_clips, stand_in_clips

MAX_COMPONENTS = 200_000  # in a whole session, each routine counting as one more
_ROUTINE_KEYS = ("before", "routines", "between", "after")  # the keys of a loop that list routines


class Files(Protocol):
    """Access to the files that a session names: tables, pictures, sounds and videos."""

    def table(self, name: str) -> list[Condition]:
        """The rows of a CSV file."""

    def find(self, name: str, beside: str = "") -> str:
        """The full path of a file that exists. A table's files are looked for ``beside`` that table."""


@dataclass(frozen=True)
class Step:
    """A routine as it will run, with its conditions filled in and its jitter drawn."""

    routine: str  # its name
    seconds: float  # infinite if it waits for an answer
    marker: str | None
    components: tuple[Component, ...]

    @property
    def markers(self) -> list[str]:
        """The routine's marker, and then those of its components."""
        markers = [self.marker, *(component.marker for component in self.components)]
        return [marker for marker in markers if marker]

    @property
    def timed_markers(self) -> list[tuple[float, str]]:
        """Its markers in the order of time, each after its seconds into the routine."""
        markers = [(0.0, self.marker), *((component.start, component.marker) for component in self.components)]
        return sorted(((offset, marker) for offset, marker in markers if marker), key=lambda timed: timed[0])


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A planned trial. With ``number`` 0, it is what comes before, between or after a loop's blocks."""

    loop: str  # its name
    block: int  # counted from 1
    number: int  # counted from 1 through the whole loop
    n_trials: int  # in the whole loop
    feedback: bool  # whether the loop gives feedback
    values: Condition
    steps: tuple[Step, ...]
    is_once: bool = False  # whether a pause abandons it; other trials start again


@contextmanager
def _errors_under(key: str) -> Iterator[None]:
    """Put ``key`` in front of a ``DesignError`` from the block."""
    try:
        yield
    except DesignError as error:
        raise error.under(key) from None


def _check_component(component: Component, shortest: float) -> None:
    """Refuse a component whose keys do not fit each other, or a routine that may last only ``shortest`` seconds."""
    if component.start >= shortest:
        raise DesignError(
            f"the routine may be over after {shortest:g} s, so {component.start:g} s is too late.", "start"
        )
    if isinstance(component, Keys | Choice) and component.correct is not None:
        answers = keys_of(component).values()
        if component.correct not in answers:
            choose(component.correct, answers, "possible answer")  # raises, unless only the spelling differs
            raise DesignError(f"write '{component.correct}' exactly as it is among the options.", "correct")
    if isinstance(component, Audio):
        if component.times and not component.every:
            raise DesignError("add 'every', the seconds from one start to the next.", "times")
        if component.every and not component.times and math.isinf(shortest):
            raise DesignError("add 'times', or give the routine its 'seconds'.", "every")


def _duration_range(routine: Routine) -> tuple[float, float]:
    """The shortest and longest that a routine lasts, in seconds. Both are infinite if it waits for an answer."""
    if routine.seconds is None:
        return math.inf, math.inf
    if isinstance(routine.seconds, tuple):
        return routine.seconds
    return routine.seconds, routine.seconds


def _responses_among(components: Iterable[Component]) -> list[Response]:
    return [component for component in components if isinstance(component, Response)]


class _LoopPlanner:
    """Plans the trials of one loop.

    The order, the jitter and the clips all come from one generator, so a change in the sequence of draws would change
    what every seed gives.
    """

    def __init__(self, routines: Mapping[str, Routine], loop: Loop, files: Files, rng: np.random.Generator) -> None:
        self._routines = routines
        self._loop = loop
        self._files = files
        self._rng = rng
        self._routine_names: dict[str, list[str]] = {}  # by the loop's key
        for key in _ROUTINE_KEYS:
            with _errors_under(key):
                self._routine_names[key] = [choose(name, routines, "routine") for name in getattr(loop, key)]
        with _errors_under("conditions"):
            self._conditions = self._read_conditions()
        with _errors_under("clips"):
            self._dealer = ClipDealer(self._read_clips(), rng)
        self._trials_per_block = loop.trials or len(self._conditions)
        self._n_trials = self._trials_per_block * loop.blocks
        if self._n_trials > MAX_TRIALS:
            raise DesignError(f"a loop has at most {MAX_TRIALS} in all, got {self._n_trials}.", "trials")
        self.size = self._count_components()

    def _read_conditions(self) -> Sequence[Condition]:
        conditions = self._loop.conditions
        if isinstance(conditions, str):
            return read_rows(self._files.table(conditions))
        return conditions

    def _read_clips(self) -> list[Clip]:
        table = self._loop.clips
        if not table:
            return stand_in_clips()
        clips = read_clips(self._files.table(table))
        return [clip._replace(file=self._files.find(clip.file, table)) for clip in clips]

    def _count_components(self) -> int:
        """How many routines and components the loop's plan will hold, known before any is made."""
        times_planned = {
            "before": 1,
            "routines": max(self._n_trials, len(self._conditions)),
            "between": self._loop.blocks,
            "after": 1,
        }
        count = 0
        for key, names in self._routine_names.items():
            for name in names:
                count += times_planned[key] * (len(self._routines[name].components) + 1)
        return count

    def draw_order(self, earlier: Sequence[Trial]) -> list[list[int]]:
        """The index of each trial's condition, block by block. The limit on repeats counts on from ``earlier``."""
        loop = self._loop
        if loop.order == "listed":
            if loop.max_repeats:
                raise DesignError("this is for the order 'random'. Leave one of them out.", "max_repeats")
            return (np.arange(self._n_trials) % len(self._conditions)).reshape(loop.blocks, -1).tolist()
        # Equal rows are one condition to the limit on repeats, so each goes by the index of the first of them.
        first_index: dict[frozenset[tuple[str, Value]], int] = {}
        indices = []
        for index, condition in enumerate(self._conditions):
            indices.append(first_index.setdefault(frozenset(condition.items()), index))
        before = [first_index.get(frozenset(trial.values.items()), -1) for trial in earlier if trial.number]
        return draw_blocks(indices, self._trials_per_block, loop.blocks, loop.max_repeats, self._rng, before)

    def trials(self, order: list[list[int]]) -> list[Trial]:
        """The loop's trials in that ``order``, with what comes before, between and after its blocks."""
        trials = [self._trial("before", 1, 0, {})]
        number = 0
        for block, indices in enumerate(order, 1):
            for index in indices:
                number += 1
                trials.append(self._trial("routines", block, number, self._conditions[index]))
            key = "between" if block < len(order) else "after"
            trials.append(self._trial(key, block, 0, {}))
        return [trial for trial in trials if trial.steps]

    def spare_trials(self, order: list[list[int]]) -> list[Trial]:
        """A trial of each condition that ``order`` leaves out. Making them checks those conditions too."""
        drawn = set().union(*order)
        left_out = [condition for index, condition in enumerate(self._conditions) if index not in drawn]
        return [self._trial("routines", 1, 1, condition) for condition in left_out]

    def _trial(self, key: str, block: int, number: int, condition: Condition) -> Trial:
        """One pass through the routines that the loop lists under ``key``."""
        counters = {"trial": number, "trials": self._n_trials, "block": block, "blocks": self._loop.blocks}
        self._dealer.target = None
        steps = []
        for name in self._routine_names[key]:
            with _errors_under(f"routines.{name}"):
                steps.append(self._step(name, condition | counters))
        if number:
            self._check_response_names(steps)
        values = dict(condition)
        if target := self._dealer.target:
            values["clip"] = target.file
            values["speaker"] = target.speaker
        return Trial(
            loop=self._loop.name,
            block=block,
            number=number,
            n_trials=self._n_trials,
            feedback=self._loop.feedback,
            values=values,
            steps=tuple(steps),
        )

    def _check_response_names(self, steps: Sequence[Step]) -> None:
        """Refuse a trial in which two responses share a name."""
        names: list[str | None] = []
        for step in steps:
            names += [response.name for response in _responses_among(step.components)]
        for name in names:
            if names.count(name) > 1:
                raise DesignError(f"loop '{self._loop.name}' has two responses named '{name}'. Give each a 'name'.")

    def _step(self, name: str, values: Mapping[str, Value]) -> Step:
        """The routine ``name`` with ``values`` in place of its placeholders."""
        routine = self._routines[name].filled(values)
        shortest, longest = _duration_range(routine)
        components: list[Component] = []
        for number, template in enumerate(routine.components, 1):
            with _errors_under(f"components[{number}]"):
                component = template.filled(values)
                _check_component(component, shortest)
                components += self._resolve(component, name)
        responses = _responses_among(components)
        if math.isinf(longest) and not (responses and responses[-1].ends):
            raise DesignError("this key is missing, and no response ends the routine. Add one or the other.", "seconds")
        seconds = float(self._rng.uniform(shortest, longest)) if shortest < longest else shortest
        return Step(name, seconds, routine.marker, tuple(components))

    def _resolve(self, component: Component, routine_name: str) -> Sequence[Component]:
        """What is presented for a component: with clips dealt, files found and a response named. It may be nothing."""
        find = self._files.find
        if isinstance(component, Talkers):
            return self._dealer.deal(component)
        if isinstance(component, Question):
            return [self._dealer.choice_for(component)]
        if isinstance(component, Feedback | Outcome) and not self._loop.feedback:
            return []
        if isinstance(component, Picture | Sound):
            return [component.model_copy(update={"file": find(component.file)})]
        if isinstance(component, Choice) and component.pictures:
            options = tuple(find(file) for file in component.options)
            correct = find(component.correct) if component.correct else component.correct
            component = component.model_copy(update={"options": options, "correct": correct})
        if isinstance(component, Keys | Choice):
            return [component.model_copy(update={"name": component.name or routine_name})]
        return [component]


def plan(
    routines: Mapping[str, Routine],
    loops: Sequence[Loop],
    files: Files,
    seed: Sequence[int],
    spare: list[Trial] | None = None,
) -> list[Trial]:
    """Plan every trial of ``loops``, in order. The same ``seed`` gives the same order, jitter and clips.

    ``spare``, if given, receives a trial of each condition that this seed happens to leave out.
    """
    planners = []
    size = 0
    for index, loop in enumerate(loops):
        with _errors_under(f"loops[{index + 1}]"):
            planner = _LoopPlanner(routines, loop, files, np.random.default_rng([*seed, index]))
        planners.append(planner)
        size += planner.size
        if size > MAX_COMPONENTS:
            raise DesignError(
                f"they hold {size} routines and components or more; the limit is {MAX_COMPONENTS}.", "loops"
            )
    trials: list[Trial] = []
    for number, planner in enumerate(planners, 1):
        with _errors_under(f"loops[{number}]"):
            order = planner.draw_order(trials)
        trials += planner.trials(order)
        spare_trials = planner.spare_trials(order)
        if spare is not None:
            spare += spare_trials
    return trials


def phase_of(trials: Sequence[Trial], feedback: bool) -> list[Trial]:
    """The trials of the feedback phase, or else of calibration. The first loop with feedback ends calibration."""
    first_feedback = next((index for index, trial in enumerate(trials) if trial.feedback), len(trials))
    return list(trials[first_feedback:] if feedback else trials[:first_feedback])


def steps_of(trials: Iterable[Trial]) -> Iterator[Step]:
    """The steps of all ``trials``, in order."""
    for trial in trials:
        yield from trial.steps


def components_of(trials: Iterable[Trial]) -> list[Component]:
    """Each distinct component of ``trials`` once, in order of first use."""
    components: list[Component] = []
    for step in steps_of(trials):
        components += step.components
    return list(dict.fromkeys(components))


def timetable(trials: Iterable[Trial]) -> Iterator[tuple[float, str]]:
    """The routines' markers with their seconds from the start, if nobody ends a routine early."""
    onset = 0.0
    for step in steps_of(trials):
        if step.marker:
            yield onset, step.marker
        onset += step.seconds
