"""From the engine's decisions to answers, the same live and in a replay."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bci.bedside.record import BY_OPPOSITE, Exchange, Round
from bci.bedside.standing import closing_check_of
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
MARK = "standing"  # the event that is logged whenever the status of an answer changes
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


def _exchange_of(event: dict[str, Any]) -> Exchange:
    """The exchange that a logged first round began. In older recordings, only an opposite could confirm."""
    asked = YesNo(**event["asked"])
    confirmation = event.get("confirmation", BY_OPPOSITE if asked.opposite else None)
    return Exchange(asked, "", event.get("override"), confirmation)


def repeat_answers(
    recording: Recording, model: Model, finals: Mapping[Any, Decision], *, exact: bool = False
) -> tuple[list[dict[str, Any]], int]:
    """Work out again the answers that this model gave, from the recorded words and the final decisions by onset.

    Returns the answers, and the number of questions whose rounds or status differ from the recording's log.
    """
    words = _spoken_words(recording)
    scorer = Scorer()
    exchanges: list[Exchange] = []
    different: set[int] = set()
    has_closing_checks = False

    def score_at(onset: float) -> float:
        return scorer(probability_of_task(finals.get(onset), model))

    def mark(index: int, *, is_over: bool) -> None:
        exchanges[index].closing_check = closing_check_of(exchanges[index], exchanges[index + 1 :], is_over=is_over)

    try:
        for event in entries(recording, LOG):
            if event["event"] not in ("asking", MARK) or event["model_sha256"] != model.sha256:
                continue
            if event["event"] == MARK:
                index = event["number"] - 1
                mark(index, is_over=event["is_over"])
                if exchanges[index].status != event["status"]:
                    different.add(index)
                continue
            has_closing_checks = "confirmation" in event
            repeated = _repeat_round(event, words, score_at)
            if event["round"] == 1:
                exchanges.append(_exchange_of(event))
            exchanges[-1].rounds.append(repeated)
            has_same_answers = repeated.answer == event["answer"] and exchanges[-1].answer == event["outcome"]
            if not (has_same_answers and _is_same_curve(repeated.test.curve, event["curve"], exact=exact)):
                different.add(len(exchanges) - 1)
        if has_closing_checks:
            for index in range(len(exchanges)):
                mark(index, is_over=True)
        answers = [exchange.as_data() for exchange in exchanges]
    except (ValueError, LookupError, TypeError, ZeroDivisionError) as error:
        raise InputError(
            f"The answers in '{recording.path}' are damaged ({error}). Replay it without {option('verify')}."
        ) from None
    keys = ("question", "answer", "n_windows", "remark")
    return [{key: answer[key] for key in keys} for answer in answers], len(different)
