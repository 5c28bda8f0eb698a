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
    """Each pulse is also a marker of ours. Their spacing is random, so that only one offset can fit them."""

    def __init__(self, output: str, network: bool) -> None:
        self._address, self._network = Address(output), network
        self._code = self._address.integer("code", 15, 1, 255)  # the highest that four trigger lines can carry
        self._every = self._address.number("every", 5.0, 0.1, 600)
        self._output: TriggerOutput | None = self._connect()
        self._due = time.perf_counter() + min(self._every, 1.0)
        self.streams = (text_stream("sync"),)

    def _connect(self) -> TriggerOutput:
        return open_address(self._address, self._network, ("code", "every"))

    def read(self, timeout: float) -> list[Chunk]:
        if timeout <= 0 or (left := self._due - time.perf_counter()) > timeout:
            time.sleep(timeout)
            return []
        time.sleep(max(left, 0.0))
        self._due = time.perf_counter() + self._every * random.uniform(0.5, 1.5)
        try:
            self._output = self._output or self._connect()
            sent = self._output.send(self._code)
        except SourceError as error:  # the recording goes on, and the next pulse tries again
            self.report("disconnected", str(error))
            self.close()
            return []
        return [Chunk(0, text_samples([str(self._code)]), np.array([sent]))]

    def close(self) -> None:
        output, self._output = self._output, None
        if output:
            output.close()
