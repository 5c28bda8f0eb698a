"""Where the cue runner's markers go: the recording, LSL, a trigger box and the simulated participant."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import numpy as np

from bci.config.schema import Markers
from drivers.core.base import Chunk, MarkerSource, text_samples
from drivers.core.errors import SourceError
from drivers.lsl.outlet import Outlets
from drivers.triggers.output import TriggerOutput, open_triggers


class MarkerSink:
    def __init__(self) -> None:
        self.source = MarkerSource("cues")
        self.listeners: list[Callable[[str, float], None]] = [self.source.send]
        self.on_trigger: Callable[[str, int, float], None] = lambda label, code, delay: None
        self.participant: Callable[[str, float], None] | None = None  # a simulated one's ear
        self._box: TriggerOutput | None = None

    def send(self, label: str, time: float) -> None:
        for listener in self.listeners:
            listener(label, time)

    def open(self, stack: ExitStack, settings: Markers, codes: Mapping[str, int], network: bool) -> None:
        """Connect the outputs that the session asks for. ``stack`` closes them."""
        if settings.lsl is not None:
            outlets = stack.enter_context(closing(Outlets(self.source.streams, settings.lsl, network=network)))
            self.listeners.append(lambda label, time: outlets.push(Chunk(0, text_samples([label]), np.array([time]))))
        if (output := settings.triggers) is not None:
            self._box = open_triggers(output, network=network)
            stack.callback(self._close_box)
            # A code has to wait for the one before it, and nothing else may wait with it.
            sender = stack.enter_context(ThreadPoolExecutor(1, "triggers"))
            sender.submit(int).result()  # its thread is there before the first cue

            def pass_on(label: str, time: float) -> None:
                if label in codes:
                    sender.submit(self._trigger, output, network, label, codes[label], time)

            self.listeners.insert(0, pass_on)

    def _trigger(self, output: str, network: bool, label: str, code: int, time: float) -> None:
        try:
            self._box = self._box or open_triggers(output, network=network)
            self.on_trigger(label, code, self._box.send(code) - time)
        except SourceError as error:  # the recording has the marker, and the next one tries the box again
            self.source.report("disconnected", f"Triggers are not being sent. {error}", marker=label)
            self._close_box()

    def _close_box(self) -> None:
        box, self._box = self._box, None
        if box:
            box.close()
