"""From the engine's decisions to answers, the same live and in a replay."""

from collections.abc import Callable, Mapping
from typing import Any

from bci.decision import Decision
from bci.errors import InputError
from bci.session_log import entries
from decoders.model import Model
from drivers.recording import Recording
from drivers.xdf.layout import LOG
from paradigms.betting import UNDECIDED, Bets, Scorer
from paradigms.questions import WINDOW, WORD

NO_DECISION = "no decision"  # the flag of a window on which the engine had none in time
_STOPPED = (":stale", ":silent")


def probability_of_task(decision: Decision | None, model: Model) -> float | None:
    """Of the first class, which is what the person does on hearing their answer. None if the signal was bad."""
    if decision is None or decision.label is None or any(flag.endswith(_STOPPED) for flag in decision.flags):
        return None
    return decision.probabilities[model.classes[0]]


def _again(
    asking: dict[str, Any], words: Mapping[float, str], scores: Callable[[float | None], float]
) -> tuple[dict[str, Any], bool]:
    """Every window of the recording in the asking's time is counted, whatever its own list says."""
    bets = Bets(asking["alpha"], asking["most_windows"])
    lacking = {window["onset"] for window in asking["windows"] if NO_DECISION in window["flags"]}
    spoken = [(onset, word) for onset, word in words.items() if asking["start"] <= onset <= asking["end"]]
    for onset, word in spoken[: asking["n_windows"] if asking["cut_short"] else None]:
        if bets.answer is None:
            bets.add(word, scores(None if onset in lacking else onset))
    answer = (None if asking["cut_short"] else bets.answer) or UNDECIDED
    is_same = answer == asking["answer"] and [list(pair) for pair in bets.curve] == asking["curve"]
    return {"question": asking["question"], "answer": answer, "n_windows": bets.n_windows}, is_same


def repeat_answers(
    recording: Recording, model: Model, finals: Mapping[Any, Decision]
) -> tuple[list[dict[str, Any]], int]:
    """The answers that this model gave, from the recorded words and ``finals`` by onset; and how many differ."""
    marks = [
        (label, time)
        for stream in recording.streams
        if stream.info.kind == "markers"
        for label, time in zip(stream.samples[:, 0].tolist(), stream.stamps.tolist(), strict=True)
    ]
    onsets = {time for label, time in marks if label == WINDOW}
    words = {time: label.removeprefix(WORD) for label, time in marks if label.startswith(WORD) and time in onsets}
    scorer = Scorer()
    try:
        askings = [e for e in entries(recording, LOG) if e["event"] == "asking" and e["model_sha256"] == model.sha256]
        results = [
            _again(a, words, lambda onset: scorer(probability_of_task(finals.get(onset), model))) for a in askings
        ]
    except (ValueError, LookupError, TypeError, ZeroDivisionError) as error:
        raise InputError(
            f"The answers in '{recording.path}' are damaged ({error}). Replay it without --verify."
        ) from None
    return [answer for answer, _ in results], sum(not is_same for _, is_same in results)
