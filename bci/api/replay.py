"""``bci replay``."""

import threading
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from bci.common import PathLike, Paths, Progress, Result, as_names, job, no_progress, read_corrections
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.engine.stream_selection import choose_inputs
from bci.errors import InputError
from bci.offline.prefetch import play_ahead
from bci.offline.scoring import is_scored, summarise
from bci.offline.verification import Verification
from bci.outputs import TABLE_START, DecisionTable, check_output, new_file
from bci.printable import listing
from bci.recordings.log import interruptions, is_within, marker_time
from bci.recordings.timeline import on_one_timeline
from bci.training.labelling import fingerprints
from bci.training.model_warnings import model_warnings
from bci.ui.viewer import require_display, show, stored_decisions
from decoders.model import MODALITIES, Model
from decoders.model_file import load_model
from drivers.core.recording import Recording, Stream
from drivers.files import read_recording


def _remarks(model: Model, lead: Stream, finals: list[Decision]) -> list[str]:
    if not finals:
        return [f"No whole trial starts with the model's markers ({listing([*model.markers])}), so nothing is scored."]
    known = model.training.get("fingerprints", ())
    n_known = sum(digest in known for digest in fingerprints(lead, np.array([d.onset for d in finals])))
    if not n_known:
        return []
    return [f"The model was trained on {n_known} of these {len(finals)} trials, so the scores flatter it."]


def _view_alone(recording: Recording, stop: threading.Event | None) -> Result:
    stored, finals = stored_decisions(recording)
    show(recording, on_one_timeline(recording.streams, recording.notes), stored, finals, stop)
    classes = list(stored[0].probabilities) if stored else []
    scores = summarise(finals, classes, [kind for kind in MODALITIES if any(kind in d.modalities for d in finals)])
    return scores | {
        "n_decisions": len(stored),
        "n_mismatches": None,
        "largest_difference": None,
        "notes": recording.notes,
    }


@job
def replay(
    file: PathLike,
    model: PathLike | None = None,
    *,
    decisions: PathLike | None = None,
    verify: bool = False,
    exact: bool = False,
    view: bool = False,
    modality: str | None = None,
    streams: str | Sequence[str] = (),
    montage: Paths = (),
    unit: str | None = None,
    on_decision: Callable[[Decision], None] | None = None,
    stop: threading.Event | None = None,
    progress: Progress = no_progress,
) -> Result:
    """Run the engine over a recording and score its trials.

    With ``verify`` the engine gets each sample when the recorded session's did, and ``n_mismatches`` counts
    the decisions that differ from the stored ones: in a probability by over 1e-6, or at all if ``exact``, or in
    anything else. ``decisions`` names a CSV file to write.
    ``view`` then opens the console until it is closed or ``stop`` is set; without a ``model``, on the stored decisions.
    """
    if exact and not verify:
        raise InputError("--exact is for --verify. Add that, or leave it out.")
    if view:
        require_display()
    if model is None:
        if not view or verify or decisions or modality or streams:
            raise InputError("A model is needed. Give --model, or only look at the recording with --view.")
        return _view_alone(read_recording(str(file), read_corrections(montage, unit)), stop)
    if decisions is not None:
        check_output(Path(decisions), TABLE_START)
    if verify and (modality or streams):
        raise InputError("--verify uses the streams that the recorded session used. Leave out --modality and --stream.")
    decoder = load_model(Path(model))
    progress("Replaying", 0, None)
    recording = read_recording(str(file), read_corrections(montage, unit), lazy=not view)
    notes, check = recording.notes, None
    outputs: Iterable[Decision]
    if verify:
        outputs = check = Verification(recording, decoder, notes, exact=exact)
        engine, played = check.engine, check.streams
    else:
        played = on_one_timeline([s for s in recording.streams if len(s.timestamps) or s.info.kind == "markers"], notes)
        infos = [stream.info for stream in played]
        engine = Engine(decoder, infos, choose_inputs(decoder, infos, modality, as_names(streams), f"'{file}'", notes))
        outputs = play_ahead(engine, played)
    lead = played[engine.inputs[engine.lead.modality]]
    finals, count, cut_short = [], 0, interruptions(recording)
    kept, probed = list[Decision](), dict[float, Decision]()
    with ExitStack() as stack:
        listeners = [on_decision] if on_decision else []
        listeners += [kept.append] * view
        if decisions is not None:
            table = stack.enter_context(new_file(Path(decisions), notes))
            listeners.append(DecisionTable(table, decoder.classes, engine.branch_names).add)
        for count, decision in enumerate(outputs, 1):
            if is_scored(decision) and not is_within(cut_short, marker_time(decision, decoder.rest_after)):
                finals.append(decision)
            if decision.final and decision.cue is None and decision.onset is not None:
                probed[decision.onset] = decision
            for listener in listeners:
                listener(decision)
            if count % 1000 == 0:
                progress("Replaying", decision.seen[engine.lead.modality], len(lead.timestamps))
    progress("Replaying", 1, 1)
    if view:
        show(recording, recording.streams if verify else played, kept, finals, stop)
    result: Result = summarise(finals, decoder.classes, engine.branch_names) | {
        "n_decisions": count,
        "n_mismatches": check.comparison.n_mismatches if check else None,
        "largest_difference": check.comparison.largest_difference if check else None,
        "notes": notes + model_warnings(decoder) + ([] if probed else _remarks(decoder, lead, finals)),
    }
    if check and engine.probes:
        from bci.bedside.answers import repeat_answers

        result["answers"], n_other = repeat_answers(recording, decoder, probed, exact=exact)
        result["n_mismatches"] += n_other
    if check and exact and result["n_mismatches"]:
        result["notes"] += check.origin_notes
    return result
