"""What happened in a session, from its recordings' logs: its trials, its feedback and its assessments."""

from collections.abc import Sequence
from typing import Any

from bci.engine.decision import Decision
from bci.engine.markers import SAME_CUE_SECONDS
from bci.offline.scoring import is_scored, summarise
from bci.recordings.log import entries, is_within, log_events, marker_time
from drivers.core.recording import Recording
from drivers.xdf.layout import DECISIONS

_Loops = Sequence[dict[str, Any]]  # as in a session's settings


def _whole_rows(recording: Recording) -> list[dict[str, Any]]:
    return [event["row"] for event in log_events(recording, "trial") if event["row"]["status"] == "complete"]


def _feedback_decisions(recording: Recording, loops: _Loops) -> list[Decision]:
    """The final decisions that the participant was shown, on trials that ran to their end."""
    with_feedback = {loop["name"] for loop in loops if loop.get("feedback")}
    decoders = log_events(recording, "decoder")
    if not (with_feedback and decoders):
        return []
    rows = [row for row in _whole_rows(recording) if row["loop"] in with_feedback and "cue_onset" in row]
    spans = [(row["cue_onset"] - SAME_CUE_SECONDS, row["cue_onset"] + SAME_CUE_SECONDS) for row in rows]
    rest_after = decoders[-1].get("rest_after")
    finals = [Decision.from_stored(entry) for entry in entries(recording, DECISIONS, '"final":true')]
    return [final for final in finals if is_scored(final) and is_within(spans, marker_time(final, rest_after))]


def _feedback_scores(recordings: Sequence[Recording], loops: _Loops) -> dict[str, Any] | None:
    finals = [final for recording in recordings for final in _feedback_decisions(recording, loops)]
    if not finals:
        return None
    branch_names = list(dict.fromkeys(name for final in finals for name in final.modalities))
    return summarise(finals, list(finals[0].probabilities), branch_names)


def events_of(recordings: Sequence[Recording], loops: _Loops) -> dict[str, Any]:
    """A session's ``n_completed``, ``n_planned``, ``feedback``, ``assessments`` and ``n_questions``."""
    assessments = []
    n_questions = 0
    for recording in recordings:
        for event in log_events(recording, "assessment"):
            assessments.append({key: event[key] for key in ("verdict", "p_value", "n_trials")})
        n_questions += sum(event.get("round", 1) == 1 for event in log_events(recording, "asking"))
    return {
        "n_completed": sum(len({row["onset"] for row in _whole_rows(recording)}) for recording in recordings),
        "n_planned": sum((loop.get("trials") or len(loop["conditions"])) * loop["blocks"] for loop in loops),
        "feedback": _feedback_scores(recordings, loops),
        "assessments": assessments,
        "n_questions": n_questions,
    }
