"""Taking a running session's looks: those between its blocks, and those of the operator."""

import contextvars
import logging
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace

from bci.assessment.looks import ENDED_EARLY, FINAL, LOOK, PLANNED, STOPPED, Look, next_share, why_ended
from bci.assessment.recordings import assess_recordings
from bci.assessment.window_tests import LEAST_TO_TEST
from bci.common import Result
from bci.errors import InputError
from bci.options.commands import ALPHA
from bci.options.shared import PERMUTATIONS
from bci.session.looks.rule import ends_commands, planned_looks
from bci.session.procedure import SessionParts, StandardProcedure
from paradigms.plan import Step, Trial

_log = logging.getLogger("bci")

_SILENCE_SECONDS = 0.3
_LAST_SAMPLES_SECONDS = 0.5  # that a block's last samples, and the log of its last trial, are given to arrive


def _silence_in(trial: Trial) -> Trial:
    """A moment without any cue, in the loop and block of ``trial``."""
    return replace(trial, number=0, values={}, steps=(Step("testing", _SILENCE_SECONDS, None, ()),), is_once=True)


class Looks:
    """A session's looks at its commands. Each is logged with its share of alpha before its result is known.

    With ``assess.end_early_after`` in the session's file, looks are taken between blocks, and may end the commands.
    """

    def __init__(
        self, parts: SessionParts, alpha: float = ALPHA.default, permutations: int = PERMUTATIONS.default
    ) -> None:
        self._parts = parts
        self._alpha = alpha
        self._permutations = permutations
        self._taken: list[Look] = []
        self._verdict_on: tuple[int, frozenset[str]] | None = None  # the last verdict's trials and dropped channels
        if parts.study.settings.assess.end_early_after:
            parts.cues.guide = self._guide

    def note_verdict(self) -> None:
        """Log the look of a verdict that is about to be given, unless it only repeats the last one."""
        parts = self._parts
        n_trials = parts.trial_log.n_completed
        if n_trials < 2 * LEAST_TO_TEST or self._verdict_on == self._data():
            return
        kind = FINAL if parts.trial_log.agenda.is_finished(feedback=False) else STOPPED
        share = next_share(kind, self._taken)
        if self._verdict_on and self._verdict_on[0] == n_trials:  # dropping a channel must not buy a laxer test
            share = min(share, self._taken[-1].share)
        self._note(kind, share)
        self._verdict_on = self._data()

    def _data(self) -> tuple[int, frozenset[str]]:
        return self._parts.trial_log.n_completed, frozenset(self._parts.excluded)

    def _note(self, kind: str, share: float) -> None:
        parts = self._parts
        look = Look(kind, share, parts.trial_log.n_completed, parts.runtime.now())
        self._taken.append(look)
        parts.runtime.pipeline.log(LOOK, **look._asdict())

    def _guide(self, trials: Sequence[Trial]) -> Iterator[Trial]:
        """Hand the trials to the cue runner until a look ends them. Commands that are given again run to their end."""
        least_trials = self._parts.study.settings.assess.end_early_after
        assert least_trials
        if not trials[0].feedback:
            self._parts.activity.ended_early = ""
        if self._taken or trials[0].feedback:
            yield from trials
            return
        start = 0
        for last in planned_looks(trials, least_trials):
            yield from trials[start : last + 1]
            following = trials[last + 1]
            has_break = not following.number and following.loop == trials[last].loop
            rest = [replace(following, steps=following.steps[:1])] if has_break else []
            if (yield from self._look_during(rest, _silence_in(trials[last]))):
                self._end(n_planned=sum(bool(trial.number) for trial in trials))
                return
            if has_break and following.steps[1:]:
                yield replace(following, steps=following.steps[1:])
            start = last + 1 + len(rest)
        yield from trials[start:]

    def _look_during(self, rest: Sequence[Trial], silence: Trial) -> Generator[Trial, None, bool]:
        """Take a look while the person rests, and return whether it ends the commands.

        It is worked out on another thread, so that the rest is announced on time and the controls go on working. A
        rest that is too short for it is followed by silence, so that no command is given while the machine is busy.
        """
        parts = self._parts
        yield silence  # in which the last trial is logged
        while parts.runtime.now() < parts.trial_log.last_cue_time + parts.decoding.reach + _LAST_SAMPLES_SECONDS:
            yield silence
        parts.trial_log.write_rows()
        self._note(PLANNED, next_share(PLANNED, self._taken))
        data = self._data()
        with ThreadPoolExecutor(1, "look") as pool:
            look = pool.submit(contextvars.copy_context().run, self._assess)
            if parts.runtime.is_racing:  # or simulated time would run on for as long as the machine takes
                wait([look])
            yield from rest
            while not look.done():
                yield silence
        result = look.result()
        if result is None or not ends_commands(result):
            return False
        self._verdict_on = data
        return True

    def _assess(self) -> Result | None:
        """Test the trials so far. A look that fails must not cost the rest of the commands, so it only warns."""
        parts = self._parts
        try:
            parts.runtime.flush()
            return assess_recordings(
                [parts.files.recording],
                parts.study.cues,
                alpha=self._alpha,
                permutations=self._permutations,
                **parts.decoding.choices,
            )
        except (InputError, OSError, MemoryError) as error:
            _log.warning("The trials so far could not be tested, so the commands go on. %s", error)
            return None

    def _end(self, n_planned: int) -> None:
        parts = self._parts
        n_trials = self._taken[-1].n_trials
        parts.runtime.pipeline.log(ENDED_EARLY, n_trials=n_trials, n_planned=n_planned)
        text = why_ended(n_trials, n_planned)
        parts.notes.append(text)
        parts.activity.ended_early = text
        parts.observers.say(text)


class AssessingProcedure(StandardProcedure):
    """The steps of ``bci assess`` with a session file, whose commands may end early."""

    def __init__(self, parts: SessionParts, alpha: float, permutations: int) -> None:
        super().__init__(parts)
        self._looks = Looks(parts, alpha, permutations)

    def _give_cues(self, phase: str) -> None:
        """Give the commands. A verdict follows a stop, and another may follow once the session is resumed."""
        super()._give_cues(phase)
        if self._parts.was_cut_short and self._parts.study.settings.assess.end_early_after:
            self._looks.note_verdict()
