"""Trigger pulses at irregular moments, by which devices that share no clock can be aligned."""

import random
import time

import numpy as np

from drivers.address import Address
from drivers.core.base import Chunk, Driver, text_samples
from drivers.core.errors import SourceError
from drivers.core.stream import text_stream
from drivers.triggers.output import TriggerOutput, open_address


class SyncPulses(Driver):
    """A driver that sends pulses to a trigger ``output``, and gives each as a marker on the stream ``sync``.

    The intervals are random, so that only one offset between two devices can fit their pulses.
    """

    def __init__(self, output: str, network: bool) -> None:
        self._address = Address(output)
        self._network = network
        self._code = self._address.integer("code", 15, 1, 255)  # 15 is the highest that four trigger lines can carry
        self._mean_interval = self._address.number("every", 5.0, 0.1, 600)
        self._output: TriggerOutput | None = self._connect()
        self._next_pulse_time = time.perf_counter() + min(self._mean_interval, 1.0)
        self.streams = (text_stream("sync"),)

    def _connect(self) -> TriggerOutput:
        return open_address(self._address, self._network, ("code", "every"))

    def read(self, timeout: float) -> list[Chunk]:
        """Send the next pulse if it is due within ``timeout`` seconds, and return its marker."""
        remaining = self._next_pulse_time - time.perf_counter()
        if timeout <= 0 or remaining > timeout:
            time.sleep(timeout)
            return []
        time.sleep(max(remaining, 0.0))
        self._next_pulse_time = time.perf_counter() + self._mean_interval * random.uniform(0.5, 1.5)
        try:
            if self._output is None:
                self._output = self._connect()
            sent_time = self._output.send(self._code)
        except SourceError as error:  # the recording goes on, and the next pulse tries again
            self.report("disconnected", str(error))
            self.close()
            return []
        return [Chunk(0, text_samples([str(self._code)]), np.array([sent_time]))]

    def close(self) -> None:
        """Close the trigger output if it is open."""
        output = self._output
        self._output = None
        if output is not None:
            output.close()
