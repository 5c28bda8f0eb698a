"""From the engine's decisions to answers, the same live and in a replay."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from bci.bedside.record import Exchange, Round
from bci.engine.decision import Decision
from bci.errors import InputError
from bci.recordings.log import entries
from decoders.model import Model
from drivers.core.recording import Recording
from drivers.xdf.layout import LOG
from paradigms.yes_no.questions import WINDOW, WORD, YesNo
from paradigms.yes_no.sequential_test import Scorer, SequentialTest

NO_DECISION = "no decision"  # the flag of a window on which the engine had none in time
_CURVE_TOLERANCE = 1e-4  # the evidence gathers the differences of many probabilities, each of up to 1e-6
_STOPPED = (":stale", ":silent")


def probability_of_task(decision: Decision | None, model: Model) -> float | None:
    """Of the first class, which is what the person does on hearing their answer. None if the signal was bad."""
    if decision is None or decision.label is None or any(flag.endswith(_STOPPED) for flag in decision.flags):
        return None
    return decision.probabilities[model.classes[0]]


def _again(asking: dict[str, Any], words: Mapping[float, str], scores: Callable[[float | None], float]) -> Round:
    """Every window of the recording in the asking's time is counted, whatever its own list says."""
    bets = SequentialTest(asking["alpha"], asking["most_windows"])
    lacking = {window["onset"] for window in asking["windows"] if NO_DECISION in window["flags"]}
    spoken = [(onset, word) for onset, word in words.items() if asking["start"] <= onset <= asking["end"]]
    for onset, word in spoken[: asking["n_windows"] if asking["cut_short"] else None]:
        if bets.answer is None:
            bets.add(word, scores(None if onset in lacking else onset))
    return Round(asking["question"], asking["times_asked"], bets, asking["start"], cut_short=asking["cut_short"])


def _is_same_curve(repeated: Sequence[Sequence[float]], stored: Sequence[Sequence[float]], *, exact: bool) -> bool:
    """Whether the evidence took the same course, window by window."""
    if np.shape(repeated) != np.shape(stored):
        return False
    tolerance = 0.0 if exact else _CURVE_TOLERANCE
    return np.allclose(repeated, stored, rtol=tolerance, atol=tolerance)


def repeat_answers(
    recording: Recording, model: Model, finals: Mapping[Any, Decision], *, exact: bool = False
) -> tuple[list[dict[str, Any]], int]:
    """The answers that this model gave, from the recorded words and ``finals`` by onset; and how many differ."""
    marks = [
        (label, time)
        for stream in recording.streams
        if stream.info.kind == "markers"
        for label, time in zip(stream.samples[:, 0].tolist(), stream.timestamps.tolist(), strict=True)
    ]
    onsets = {time for label, time in marks if label == WINDOW}
    words = {time: label.removeprefix(WORD) for label, time in marks if label.startswith(WORD) and time in onsets}
    scorer, exchanges, n_different = Scorer(), list[Exchange](), 0
    try:
        for asking in entries(recording, LOG):
            if asking["event"] == "asking" and asking["model_sha256"] == model.sha256:
                own = _again(asking, words, lambda onset: scorer(probability_of_task(finals.get(onset), model)))
                exchanges += [Exchange(YesNo(**asking["asked"]), "", None)] * (asking["round"] == 1)
                exchanges[-1].rounds.append(own)
                has_same_answers = (own.answer, exchanges[-1].answer) == (asking["answer"], asking["outcome"])
                if not (has_same_answers and _is_same_curve(own.bets.curve, asking["curve"], exact=exact)):
                    n_different += 1
    except (ValueError, LookupError, TypeError, ZeroDivisionError) as error:
        raise InputError(
            f"The answers in '{recording.path}' are damaged ({error}). Replay it without --verify."
        ) from None
    whole = [exchange.as_data() for exchange in exchanges]
    return [{key: own[key] for key in ("question", "answer", "n_windows", "remark")} for own in whole], n_different
