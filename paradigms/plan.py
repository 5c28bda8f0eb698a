"""From routines and loops to the steps of one session, with everything drawn and checked before the first cue."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from paradigms.order import draw_blocks
from paradigms.schema import components as parts
from paradigms.schema.base import DesignError, Value, choose
from paradigms.schema.components import Choice, Component, Keys
from paradigms.schema.routines import MAX_TRIALS, Condition, Loop, Routine, read_rows
from paradigms.talkers import Cast, read_clips, stand_ins

MAX_COMPONENTS = 200_000  # in a whole session, each routine counting as one more


class Files(Protocol):
    def table(self, name: str) -> list[Condition]:
        """The rows of a CSV file."""

    def find(self, name: str, beside: str = "") -> str:
        """The full path of a file that exists. A table's files are looked for ``beside`` that table."""


@dataclass(frozen=True)
class Step:
    """A routine as it will run. ``seconds`` is infinite if it waits for an answer."""

    routine: str
    seconds: float
    marker: str | None
    components: tuple[Component, ...]

    @property
    def markers(self) -> list[str]:
        return [marker for marker in (self.marker, *(part.marker for part in self.components)) if marker]


@dataclass(frozen=True, kw_only=True)
class Trial:
    """A trial, or with ``number`` 0 what comes before, between or after a loop's blocks."""

    loop: str
    block: int
    number: int
    n_trials: int  # in the whole loop
    feedback: bool
    values: Condition
    steps: tuple[Step, ...]
    is_once: bool = False  # whether it is left, and not started again, after a pause


@contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except DesignError as error:
        text = str(error)
        is_key = " " not in text.partition(": ")[0]
        raise DesignError(f"{key}{'.' if is_key else ': '}{text}") from None


def _check(part: Component, shortest: float) -> None:
    if part.start >= shortest:
        raise DesignError(f"start: the routine may be over after {shortest:g} s, so {part.start:g} s is too late.")
    if isinstance(part, Keys | Choice) and part.correct not in (None, *parts.keys_of(part).values()):
        choose(part.correct, parts.keys_of(part).values(), "possible answer")
        raise DesignError(f"correct: write '{part.correct}' exactly as it is among the options.")
    if isinstance(part, parts.Audio) and part.times and not part.every:
        raise DesignError("times: add 'every', the seconds from one start to the next.")
    if isinstance(part, parts.Audio) and part.every and not part.times and math.isinf(shortest):
        raise DesignError("every: add 'times', or give the routine its 'seconds'.")


class _Planner:
    def __init__(self, routines: Mapping[str, Routine], loop: Loop, files: Files, rng: np.random.Generator) -> None:
        self._routines, self._loop, self._files, self._rng = routines, loop, files, rng
        self._names = {}
        for key in ("before", "routines", "between", "after"):
            with _under(key):
                self._names[key] = [choose(name, routines, "routine") for name in getattr(loop, key)]
        with _under("conditions"):
            given = loop.conditions
            self._rows: Sequence[Condition] = read_rows(files.table(given)) if isinstance(given, str) else given
        with _under("clips"):
            clips = read_clips(files.table(loop.clips)) if loop.clips else stand_ins()
            found = [c._replace(file=files.find(c.file, loop.clips)) if loop.clips else c for c in clips]
            self._cast = Cast(found, rng)
        self.spare: list[Trial] = []
        self._per_block = loop.trials or len(self._rows)
        self._total = self._per_block * loop.blocks
        if self._total > MAX_TRIALS:
            raise DesignError(f"trials: a loop has at most {MAX_TRIALS} in all, got {self._total}.")
        sizes = {key: sum(len(routines[n].components) + 1 for n in names) for key, names in self._names.items()}
        self.size = (
            sizes["routines"] * max(self._total, len(self._rows))
            + sizes["between"] * loop.blocks
            + sizes["before"]
            + sizes["after"]
        )

    def _order(self, earlier: Sequence[Trial]) -> list[list[int]]:
        loop = self._loop
        if loop.order == "listed":
            if loop.max_repeats:
                raise DesignError("max_repeats: this is for the order 'random'. Leave one of them out.")
            return (np.arange(self._total) % len(self._rows)).reshape(loop.blocks, -1).tolist()
        first_at: dict[frozenset[tuple[str, Value]], int] = {}
        kinds = [first_at.setdefault(frozenset(row.items()), at) for at, row in enumerate(self._rows)]
        before = [first_at.get(frozenset(trial.values.items()), -1) for trial in earlier if trial.number]
        return draw_blocks(kinds, self._per_block, loop.blocks, loop.max_repeats, self._rng, before)

    def _resolve(self, part: Component, routine: str) -> Sequence[Component]:
        find = self._files.find
        if isinstance(part, parts.Talkers):
            return self._cast.talk(part)
        if isinstance(part, parts.Question):
            return [self._cast.ask(part)]
        if isinstance(part, parts.Feedback | parts.Outcome) and not self._loop.feedback:
            return []
        if isinstance(part, parts.Picture | parts.Sound):
            return [part.model_copy(update={"file": find(part.file)})]
        if isinstance(part, Choice) and part.pictures:
            found = {"options": tuple(map(find, part.options)), "correct": part.correct and find(part.correct)}
            part = part.model_copy(update=found)
        return [part.model_copy(update={"name": part.name or routine}) if isinstance(part, Keys | Choice) else part]

    def _step(self, name: str, values: Mapping[str, Value]) -> Step:
        routine = self._routines[name].filled(values)
        length = math.inf if routine.seconds is None else routine.seconds
        shortest, longest = length if isinstance(length, tuple) else (length, length)
        own: list[Component] = []
        for at, template in enumerate(routine.components, 1):
            with _under(f"components[{at}]"):
                _check(part := template.filled(values), shortest)
                own += self._resolve(part, name)
        responses = [part for part in own if isinstance(part, parts.Response)]
        if math.isinf(longest) and not (responses and responses[-1].ends):
            raise DesignError("seconds: this key is missing, and no response ends the routine. Add one or the other.")
        seconds = float(self._rng.uniform(shortest, longest)) if shortest < longest else shortest
        return Step(name, seconds, routine.marker, tuple(own))

    def _trial(self, key: str, block: int, number: int, row: Condition) -> Trial:
        values = row | {"trial": number, "trials": self._total, "block": block, "blocks": self._loop.blocks}
        self._cast.target, steps = None, []
        for name in self._names[key]:
            with _under(f"routines.{name}"):
                steps.append(self._step(name, values))
        names = [part.name for step in steps for part in step.components if isinstance(part, parts.Response)]
        if number and (twice := [name for name in names if names.count(name) > 1]):
            raise DesignError(f"loop '{self._loop.name}' has two responses named '{twice[0]}'. Give each a 'name'.")
        target = self._cast.target
        return Trial(
            loop=self._loop.name,
            block=block,
            number=number,
            n_trials=self._total,
            feedback=self._loop.feedback,
            values=row | ({"clip": target.file, "speaker": target.speaker} if target else {}),
            steps=tuple(steps),
        )

    def trials(self, key: str, earlier: Sequence[Trial]) -> list[Trial]:
        with _under(key):
            blocks = self._order(earlier)
        trials = [self._trial("before", 1, 0, {})]
        for block, kinds in enumerate(blocks, 1):
            first = (block - 1) * self._per_block + 1
            trials += [self._trial("routines", block, n, self._rows[kind]) for n, kind in enumerate(kinds, first)]
            trials.append(self._trial("between" if block < len(blocks) else "after", block, 0, {}))
        drawn = {kind for kinds in blocks for kind in kinds}
        self.spare = [self._trial("routines", 1, 1, row) for at, row in enumerate(self._rows) if at not in drawn]
        return [trial for trial in trials if trial.steps]


def plan(
    routines: Mapping[str, Routine],
    loops: Sequence[Loop],
    files: Files,
    seed: Sequence[int],
    spare: list[Trial] | None = None,
) -> list[Trial]:
    """Every trial of ``loops``, in order. The same ``seed`` gives the same order, jitter and clips.

    ``spare`` gets a trial of each condition that this seed happens to leave out.
    """
    planners = []
    for at, loop in enumerate(loops):
        with _under(f"loops[{at + 1}]"):
            planners.append(_Planner(routines, loop, files, np.random.default_rng([*seed, at])))
        if (size := sum(planner.size for planner in planners)) > MAX_COMPONENTS:
            raise DesignError(
                f"loops: they hold {size} routines and components or more; the limit is {MAX_COMPONENTS}."
            )
    trials: list[Trial] = []
    for at, planner in enumerate(planners, 1):
        trials += planner.trials(f"loops[{at}]", trials)
        if spare is not None:
            spare += planner.spare
    return trials


def phase_of(trials: Sequence[Trial], feedback: bool) -> list[Trial]:
    """What comes before the first loop with feedback, or else the rest."""
    split = next((at for at, trial in enumerate(trials) if trial.feedback), len(trials))
    return list(trials[split:] if feedback else trials[:split])


def steps_of(trials: Iterable[Trial]) -> Iterator[Step]:
    return (step for trial in trials for step in trial.steps)


def components_of(trials: Iterable[Trial]) -> list[Component]:
    """Each distinct component once."""
    return list(dict.fromkeys(part for step in steps_of(trials) for part in step.components))


def timetable(trials: Iterable[Trial]) -> Iterator[tuple[float, str]]:
    """The routines' markers with their seconds from the start, if nobody ends a routine early."""
    onset = 0.0
    for step in steps_of(trials):
        if step.marker:
            yield onset, step.marker
        onset += step.seconds
