"""Replaying a model over a recording, and gathering the outcomes of its trials."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from bci.common import Progress
from bci.engine.core import Engine
from bci.engine.decision import Decision
from bci.engine.left_out import LeftOutTally
from bci.engine.stream_selection import choose_inputs, droppable
from bci.offline.prefetch import play_ahead
from bci.offline.scoring import is_scored, summarise
from bci.offline.verification import Verification
from bci.printable import listing
from bci.recordings.fingerprints import fingerprints
from bci.recordings.log import interruptions, is_within, marker_time
from bci.recordings.timeline import on_one_timeline
from decoders.model import Model
from drivers.core.recording import Recording, Stream

_DECISIONS_PER_REPORT = 1000  # of progress


class Replay:
    """One run of an engine over a recording. Make it with ``on_time`` or ``verifying``, and then call ``run``.

    Args:
        recording: The recording. Remarks are added to its notes.
        engine: An engine that has not been fed yet.
        streams: The recording's streams as the engine gets them.
        decisions: The engine's decisions on those, still to be worked out.
    """

    def __init__(
        self, recording: Recording, engine: Engine, streams: Sequence[Stream], decisions: Iterable[Decision]
    ) -> None:
        self.engine = engine
        self.streams = streams
        self.verification = decisions if isinstance(decisions, Verification) else None
        self.n_decisions = 0
        self.finals: list[Decision] = []  # of the whole trials
        self.probed: dict[float, Decision] = {}  # the final decisions of the trials of no class, by onset
        self.left_out = LeftOutTally()
        self._decisions = decisions
        self._interruptions = interruptions(recording)
        self._lead = streams[engine.inputs[engine.lead.modality]]

    @classmethod
    def on_time(
        cls,
        recording: Recording,
        model: Model,
        modality: str | None,
        wanted: Sequence[str],
        where: str,
        drop: Sequence[str] = (),
    ) -> "Replay":
        """A replay in which every sample arrives at the moment of its timestamp, without the channels ``drop``."""
        present = [stream for stream in recording.streams if len(stream.timestamps) or stream.info.kind == "markers"]
        streams = on_one_timeline(present, recording.notes)
        infos = [stream.info for stream in streams]
        engine = Engine(model, infos, choose_inputs(model, infos, modality, wanted, where, recording.notes))
        engine.drop_channels(droppable(infos, drop, where))
        return cls(recording, engine, streams, play_ahead(engine, streams))

    @classmethod
    def verifying(cls, recording: Recording, model: Model, *, exact: bool) -> "Replay":
        """A replay in which every sample arrives when it did in the recorded session."""
        verification = Verification(recording, model, recording.notes, exact=exact)
        return cls(recording, verification.engine, verification.streams, verification)

    def run(self, listeners: Sequence[Callable[[Decision], None]], progress: Progress) -> None:
        """Work out all decisions, and pass each to the ``listeners``."""
        rest_after = self.engine.model.rest_after
        for decision in self._decisions:
            self.n_decisions += 1
            self.left_out.add(decision)
            if is_scored(decision) and not is_within(self._interruptions, marker_time(decision, rest_after)):
                self.finals.append(decision)
            if decision.final and decision.cue is None and decision.onset is not None:
                self.probed[decision.onset] = decision
            for listener in listeners:
                listener(decision)
            if self.n_decisions % _DECISIONS_PER_REPORT == 0:
                progress("Replaying", decision.seen[self.engine.lead.modality], len(self._lead.timestamps))
        progress("Replaying", 1, 1)

    def scores(self) -> dict[str, Any]:
        """The scores of the whole trials."""
        return summarise(self.finals, self.engine.model.classes, self.engine.branch_names)

    def remarks(self) -> list[str]:
        """A note if there is nothing to score, or if the model has been trained on the trials that are scored."""
        model = self.engine.model
        if self.probed:
            return []
        if not self.finals:
            markers = listing(list(model.markers))
            return [f"No whole trial starts with the model's markers ({markers}), so nothing is scored."]
        known = model.training.get("fingerprints", ())
        onsets = np.array([decision.onset for decision in self.finals])
        n_known = sum(digest in known for digest in fingerprints(self._lead, onsets))
        if not n_known:
            return []
        return [f"The model was trained on {n_known} of these {len(self.finals)} trials, so the scores flatter it."]
