"""What else than a brain that follows commands could explain a detection: hearing, muscles or the eyes."""

from collections.abc import Callable, Iterator, Sequence

from bci.assessment.days import EYE_POTENTIALS, FAST_ACTIVITY, LATER, RIM, SLOW, after_first_second
from bci.assessment.hearing import ASSUMED_SECONDS, Hearing
from bci.assessment.statements import (
    EYES,
    FIRST_SECOND,
    HEARING,
    MUSCLE,
    MUSCLE_UNCHECKED,
    UNKNOWN_PROMPTS,
    qualification,
)
from bci.assessment.window_tests import ALL_DAYS, SWAPPED, WHOLE, DayTests, Family, WindowResult, by_role, combined
from bci.confounds.muscle import DOES_NOT_PREDICT, PREDICTS
from bci.confounds.scalp import MUSCLE_BAND
from bci.printable import listing
from bci.results import AssessedControl, MuscleCheck, Qualification
from bci.spelling import option
from paradigms.sounds import HEARING_SECONDS

AFTER_FIRST_SECOND = "after the first second"
AFTER_HEARING = "after hearing"
_CONTROL_ALPHA = 0.05
# A muscle that can carry a detection is plain to see, so this control can be stricter, and flags fewer by chance.
FAST_ACTIVITY_ALPHA = 0.02
# Brain signals reach the rim too, but weakened. It rivals the whole cap from this share of its separation on.
_RIM_RIVAL_SHARE = 0.8
_FAST_RIVAL_SHARE = 0.5  # a muscle shows better above beta than in it, so a weaker one is not what was detected


def _is_beyond_hearing(result: WindowResult, hearing: Hearing | None) -> bool:
    """Whether a passive response cannot tell the commands apart in a result's window."""
    if hearing is None:
        return True
    if result.modality == "eeg":
        return result.window[0] >= hearing.safe_from - 1e-6
    is_eeg_safe = result.modality == "fnirs" or hearing.window[0] >= hearing.safe_from - 1e-6
    return hearing.is_fnirs_safe and is_eeg_safe


def _figures(result: WindowResult) -> str:
    return f"AUC {result.auc[0]:.2f}, p = {result.p_value:.3f}"


def _row(result: WindowResult) -> AssessedControl:
    return AssessedControl(
        kind=str(result.role),
        day=result.day,
        modality=result.modality,
        is_slow=result.is_slow,
        start=result.window[0],
        end=result.window[1],
        auc=float(result.auc[0]),
        p_value=result.p_value,
    )


class Checks:
    """The controls of an assessment of the ``days`` whose results make up ``family``."""

    def __init__(self, days: Sequence[DayTests], family: Family, alpha: float, emg: MuscleCheck | None) -> None:
        self._days = days
        self._family = family
        self._alpha = alpha
        self._emg = emg
        self._hearings = {tests.day.name: tests.day.hearing for tests in days}
        self._remainders = [result for tests in days for result in self._remainder_of(tests)]
        self._late = [result for tests in days for result in self._late_of(tests)]
        self._swapped = [result for tests in days for result in tests.across_mappings()]
        self._where_found = self._eeg_where_found()
        self._rim = self._control(RIM)
        self._fast_activity = self._control(FAST_ACTIVITY)
        self._eyes = self._control(EYE_POTENTIALS)

    @staticmethod
    def _remainder_of(tests: DayTests) -> Iterator[WindowResult]:
        for whole in list(tests.day.views.get("eeg", ()))[:1]:
            for kind in (LATER, SLOW):
                yield from tests.further(kind, after_first_second(whole), AFTER_FIRST_SECOND)

    @staticmethod
    def _late_of(tests: DayTests) -> Iterator[WindowResult]:
        if tests.day.hearing:
            for kind in (LATER, SLOW):
                yield from tests.further(kind, tests.day.hearing.late_window, AFTER_HEARING)

    def _eeg_where_found(self) -> list[WindowResult]:
        """The results of mu and beta where the evidence is strongest: on its days, and in its window if it is EEG."""
        best = self._family.best
        is_found = best is not None and self._family.holds(self._alpha)
        found = []
        for result in self._family.of_days:
            is_day = not best or not is_found or best.day in (ALL_DAYS, result.day)
            is_window = result.role == best.role if best and is_found and best.modality == "eeg" else result.is_whole
            if result.modality == "eeg" and not result.is_slow and is_day and is_window:
                found.append(result)
        return found

    def _control(self, kind: str) -> WindowResult | None:
        """A further view's result where the evidence is strongest. None unless each of those days has that view."""
        by_name = {tests.day.name: tests for tests in self._days}
        results = [each for found in self._where_found for each in by_name[found.day].further(kind, found.window, kind)]
        return combined(results) if results and len(results) == len(self._where_found) else None

    def controls(self) -> list[AssessedControl]:
        """The figures of every control, each over all the days that have it."""
        over_days = [combined(days) for days in by_role([*self._remainders, *self._late, *self._swapped])]
        return [_row(result) for result in (*over_days, self._rim, self._fast_activity, self._eyes) if result]

    def _holds_on(self, is_kept: Callable[[WindowResult], bool], more: Sequence[WindowResult] = ()) -> bool:
        """Whether there would be a detection with only some of the test's results, and any ``more``."""
        return Family([*filter(is_kept, self._family.of_days), *more], self._family.share).holds(self._alpha)

    def qualifications(self) -> list[Qualification]:
        """What else could explain the detection."""
        return [*self._hearing(), *self._first_second(), *self._muscle_and_eyes()]

    # Hearing

    def _hearing(self) -> Iterator[Qualification]:
        """A detection has to hold on what a passive response cannot reach, which has at most a chance of alpha."""

        def is_safe(result: WindowResult) -> bool:
            return _is_beyond_hearing(result, self._hearings[result.day])

        doubtful = [result for result in self._family.of_days if not is_safe(result)]
        if not doubtful or self._holds_on(is_safe, [*self._late, *self._swapped]):
            return
        found = Family(doubtful).best
        assert found
        days = [result.day for result in doubtful if found.day in (ALL_DAYS, result.day)]
        hearing = self._hearings[days[0]]
        assert hearing
        if hearing.is_known:
            yield qualification(HEARING, self._why_hearing(hearing, found))
        else:
            yield qualification(UNKNOWN_PROMPTS, _why_unknown(hearing, found))

    def _why_hearing(self, hearing: Hearing, found: WindowResult) -> str:
        if any(result.role == SWAPPED for result in self._swapped):
            return (
                "The response did not carry over when the two words were swapped, so it may follow the word and not "
                "the task. Repeat the assessment."
            )
        if found.modality == "fnirs" or not hearing.window[0] < hearing.safe_from:
            return (
                "The result rests on fNIRS, which follows a sound for many seconds, and the commands are not known to "
                "be alike in length and loudness. Make them alike, or swap the two words in half of the blocks."
            )
        reach = f"The commands may last until {hearing.longest:.1f} s after the marker"
        if not hearing.are_alike:
            reach += ", and differ in length or loudness"
        if hearing.late_window:
            return (
                f"{reach}. The response does not hold from {hearing.safe_from:g} s on, when one to their sound would "
                "be over. Make the commands short and alike."
            )
        return (
            f"{reach}. The task is over before a response to their sound would be, at {hearing.safe_from:g} s. "
            "Shorten the commands, or lengthen the task."
        )

    def _first_second(self) -> Iterator[Qualification]:
        wholes = {result.day: result.window for result in self._family.of_days if _is_eeg_whole(result)}

        def is_later(result: WindowResult) -> bool:
            if result.modality != "eeg":
                return result.modality == "fnirs"
            return result.day in wholes and result.window[0] >= wholes[result.day][0] + 1 - 1e-6

        role = 1 if self._remainders else WHOLE  # a window with no remainder is hardly more than its first second
        first = [result for result in self._family.of_days if result.modality == "eeg" and result.role == role]
        if not first or self._holds_on(is_later, self._remainders):
            return
        # Any result near the limit is lost with a part of its data, so that second must also do better than the rest.
        opening = max(Family(first).results, key=lambda result: result.z[0])
        rest = [result.z[0] for result in Family(self._remainders).results if result.day == opening.day]
        start, end = opening.window
        is_early = opening.z[0] > max(rest) if rest else start < 1
        if is_early:
            yield qualification(
                FIRST_SECOND,
                f"Without the window's first second ({start:g} to {end:g} s after the marker) there is no detection. "
                "That is where a passive response to the cue is strongest.",
            )

    # Muscles and eyes

    def _muscle_and_eyes(self) -> Iterator[Qualification]:
        needs_eeg = not self._holds_on(lambda result: result.modality == "fnirs")
        needs_slow = not self._holds_on(lambda result: not result.is_slow)
        rim = self._rim
        is_rivalled = False
        if rim and needs_eeg and rim.p_value <= _CONTROL_ALPHA:
            is_rivalled = self._rivals(rim, _RIM_RIVAL_SHARE)
        eyes = self._eyes
        are_eyes = False
        if eyes and needs_eeg and eyes.p_value <= _CONTROL_ALPHA:
            are_eyes = needs_slow or is_rivalled or rim is None

        signs = list(self._signs_of_muscle())
        if rim and is_rivalled and (signs or not are_eyes):
            signs.append(f"the electrodes on the cap's rim do about as well by themselves ({_figures(rim)})")
        if signs:
            yield qualification(MUSCLE, f"The person may have moved or tensed: {'; '.join(signs)}.")
        if eyes and are_eyes:
            channels = list(dict.fromkeys(name for tests in self._days for name in tests.day.eye_channels))
            text = f"Slow potentials at the eyes predict the command too ({listing(channels, 4)}; {_figures(eyes)})"
            if needs_slow:
                text += ", and the result rests on the slow rhythms, which the eyes reach"
            yield qualification(EYES, f"{text}.")
        if not signs and not are_eyes and (lack := self._lack(needs_slow)):
            yield qualification(MUSCLE_UNCHECKED, lack)

    def _rivals(self, control: WindowResult, share: float) -> bool:
        """Whether a control separates the commands by at least that share of what mu and beta do."""
        return control.separation >= share * combined(self._where_found).separation

    def _signs_of_muscle(self) -> Iterator[str]:
        if self._emg and self._emg["verdict"] == PREDICTS:
            yield f"the EMG predicts the command (AUC {self._emg['auc']:.2f}, p = {self._emg['p_value']:.3f})"
        fast = self._fast_activity
        if fast and fast.p_value <= FAST_ACTIVITY_ALPHA and self._rivals(fast, _FAST_RIVAL_SHARE):
            yield f"activity above {MUSCLE_BAND[0]:g} Hz, which is of muscles, predicts the command ({_figures(fast)})"

    def _lack(self, needs_slow: bool) -> str | None:
        """What is missing for the check of muscles and eyes, if anything is."""
        if not self._where_found:
            if self._emg and self._emg["verdict"] == DOES_NOT_PREDICT:
                return None
            return "Without EEG or EMG, movement cannot be ruled out."
        if self._rim is None:
            return "The cap has too few named electrodes on its rim, or inside it, to tell muscle and eyes from brain."
        if needs_slow and self._eyes is None:
            return "The result rests on the slow rhythms, which the eyes reach, and no electrode lies by the eyes."
        return None


def _is_eeg_whole(result: WindowResult) -> bool:
    return result.modality == "eeg" and result.is_whole


def _why_unknown(hearing: Hearing, found: WindowResult) -> str:
    if found.modality == "fnirs":
        doubt = "fNIRS follows a sound for many seconds"
    elif hearing.late_window:
        doubt = f"the response does not hold from {hearing.safe_from:g} s after the marker on"
    else:
        doubt = f"a response to the sound of one that takes {ASSUMED_SECONDS:g} s can last until "
        doubt += f"{ASSUMED_SECONDS + HEARING_SECONDS:g} s, which leaves no time to test"
    return (
        f"The recording does not tell how long the commands were, and {doubt}. "
        f"Give the length of the longer command with {option('prompt_seconds')}, or 0 if they were only shown."
    )
