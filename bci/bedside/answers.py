"""From the engine's decisions to answers, the same live and in a replay."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bci.bedside.record import Exchange, Round
from bci.engine.decision import Decision
from bci.errors import InputError
from bci.recordings.log import entries
from bci.spelling import option
from decoders.model import Model
from drivers.core.recording import Recording
from drivers.xdf.layout import LOG
from paradigms.yes_no.questions import WINDOW, WORD, YesNo
from paradigms.yes_no.sequential_test import Scorer, SequentialTest

NO_DECISION = "no decision"  # the flag of a window on which the engine had none in time
_CURVE_TOLERANCE = 1e-4  # the evidence gathers the differences of many probabilities, each of up to 1e-6
_STOPPED_FLAGS = (":stale", ":silent")  # the endings of the flags of a stream that has stopped


def probability_of_task(decision: Decision | None, model: Model) -> float | None:
    """The probability of the first class, which the person does on hearing their answer. None for bad signal.

    A decision that was made without some channels counts like any other. So does one that was delivered late: it is
    about its own window's samples, and a replay could not know of the delay.
    """
    if decision is None or decision.label is None or any(flag.endswith(_STOPPED_FLAGS) for flag in decision.flags):
        return None
    return decision.probabilities[model.classes[0]]


def _spoken_words(recording: Recording) -> dict[float, str]:
    """The word of each recorded window, by its onset."""
    markers: list[tuple[str, float]] = []
    for stream in recording.streams:
        if stream.info.kind == "markers":
            markers += zip(stream.samples[:, 0].tolist(), stream.timestamps.tolist(), strict=True)
    onsets = {time for label, time in markers if label == WINDOW}
    return {time: label.removeprefix(WORD) for label, time in markers if label.startswith(WORD) and time in onsets}


def _repeat_round(event: dict[str, Any], words: Mapping[float, str], score_at: Callable[[float], float]) -> Round:
    """Work a logged round out again. Every window that was recorded in its time counts, whatever the event lists."""
    test = SequentialTest(event["alpha"], event["most_windows"])
    without_decision = {window["onset"] for window in event["windows"] if NO_DECISION in window["flags"]}
    spoken = [(onset, word) for onset, word in words.items() if event["start"] <= onset <= event["end"]]
    if event["cut_short"]:
        spoken = spoken[: event["n_windows"]]
    for onset, word in spoken:
        if test.answer is None:
            test.add(word, 0.0 if onset in without_decision else score_at(onset))
    return Round(event["question"], event["times_asked"], test, event["start"], cut_short=event["cut_short"])


def _is_same_curve(repeated: Sequence[Sequence[float]], stored: Sequence[Sequence[float]], *, exact: bool) -> bool:
    """Whether the evidence took the same course, window by window."""
    if np.shape(repeated) != np.shape(stored):
        return False
    tolerance = 0.0 if exact else _CURVE_TOLERANCE
    return np.allclose(repeated, stored, rtol=tolerance, atol=tolerance)


def repeat_answers(
    recording: Recording, model: Model, finals: Mapping[Any, Decision], *, exact: bool = False
) -> tuple[list[dict[str, Any]], int]:
    """Work out again the answers that this model gave, from the recorded words and the final decisions by onset.

    Returns the answers, and the number of rounds that differ from the recording's log.
    """
    words = _spoken_words(recording)
    scorer = Scorer()
    exchanges: list[Exchange] = []
    n_different = 0

    def score_at(onset: float) -> float:
        return scorer(probability_of_task(finals.get(onset), model))

    try:
        for event in entries(recording, LOG):
            if event["event"] != "asking" or event["model_sha256"] != model.sha256:
                continue
            repeated = _repeat_round(event, words, score_at)
            asked = YesNo(**event["asked"])
            if event["round"] == 1:
                exchanges.append(Exchange(asked, "", None))
            exchanges[-1].rounds.append(repeated)
            has_same_answers = repeated.answer == event["answer"] and exchanges[-1].answer == event["outcome"]
            if not (has_same_answers and _is_same_curve(repeated.test.curve, event["curve"], exact=exact)):
                n_different += 1
    except (ValueError, LookupError, TypeError, ZeroDivisionError) as error:
        raise InputError(
            f"The answers in '{recording.path}' are damaged ({error}). Replay it without {option('verify')}."
        ) from None
    answers = []
    for exchange in exchanges:
        data = exchange.as_data()
        answers.append({key: data[key] for key in ("question", "answer", "n_windows", "remark")})
    return answers, n_different
