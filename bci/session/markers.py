"""Where the cue runner's markers go: the recording, LSL, a trigger box and the simulated participant."""

import contextvars
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np

from bci.config.schema import MarkersTable
from drivers.core.base import Chunk, MarkerSource, text_samples
from drivers.core.errors import SourceError
from drivers.lsl.outlet import Outlets
from drivers.simulator.participant import Participant
from drivers.triggers.output import TriggerOutput, open_triggers

MarkerListener = Callable[[str, float], None]  # takes a marker and its time


class MarkerSink:
    """Passes each marker to all its ``listeners``. One of them is ``source``, the recording's stream of cues."""

    def __init__(self) -> None:
        self.source = MarkerSource("cues")
        self.listeners: list[MarkerListener] = [self.source.send]
        self.on_trigger: Callable[[str, int, float], None] = lambda label, code, delay: None
        self.cue_simulator: MarkerListener | None = None  # reaches a simulated participant alone, if there is one
        self.simulated: Participant | None = None  # that participant
        self._box: TriggerOutput | None = None

    def send(self, label: str, time: float) -> None:
        """Pass a marker on, from any thread."""
        for listener in self.listeners:
            listener(label, time)

    def open(self, stack: ExitStack, settings: MarkersTable, codes: Mapping[str, int], network: bool) -> None:
        """Connect the marker outputs that the session asks for. ``stack`` closes them."""
        if settings.lsl is not None:
            outlets = stack.enter_context(closing(Outlets(self.source.streams, settings.lsl, network=network)))
            self.listeners.append(lambda label, time: outlets.push(Chunk(0, text_samples([label]), np.array([time]))))
        if settings.triggers is not None:
            self._open_box(stack, settings.triggers, codes, network)

    def _open_box(self, stack: ExitStack, address: str, codes: Mapping[str, int], network: bool) -> None:
        self._box = open_triggers(address, network=network)
        stack.callback(self._close_box)
        # A code has to wait for the one before it, and nothing else may wait with it, so codes get a thread.
        sender = stack.enter_context(ThreadPoolExecutor(1, "triggers"))
        sender.submit(lambda: None).result()  # starts that thread before the first cue
        context = contextvars.copy_context()

        def pass_on(label: str, time: float) -> None:
            if label in codes:
                sender.submit(context.run, self._trigger, address, network, label, codes[label], time)

        self.listeners.insert(0, pass_on)

    def _trigger(self, address: str, network: bool, label: str, code: int, time: float) -> None:
        try:
            self._box = self._box or open_triggers(address, network=network)
            sent = self._box.send(code)
            self.on_trigger(label, code, sent - time)
        except SourceError as error:  # the recording has the marker, and the next one tries the box again
            self.source.report("disconnected", f"Triggers are not being sent. {error}", marker=label)
            self._close_box()

    def _close_box(self) -> None:
        box = self._box
        self._box = None
        if box:
            box.close()
