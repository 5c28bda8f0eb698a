"""The Imagent through ISS's DMC server. Experimental: the layout is worked out from headers, not from a capture."""

import time

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.core.stream import MAX_CHANNELS, Channel
from drivers.devices.direct import Direct, first_few
from drivers.devices.imagent.channels import MEASURES, column, detector_name, light_stream
from drivers.devices.imagent.dmc_blocks import MODES, MOST_CYCLES, N_ANALOG, N_LASERS, Block, DmcParser
from drivers.devices.tcp import Connection
from drivers.trigger_line import TriggerLine

GREETING_SECONDS = 3.0
_MOST_DAMAGED = 5  # blocks in a row


class Dmc(Direct):
    """Never sends a command that changes the detectors' bias: too much of it destroys a photomultiplier."""

    def _open(self, address: Address) -> None:
        address.allow("rate", "detectors", "lasers", "mode", "cycles", "lag", "mask")
        sfreq = address.number("rate", None, 0.5, 1000, "the cycles per second that the Imagent is set to")
        self._n_lasers = address.integer("lasers", N_LASERS, 1, N_LASERS)
        n_detectors = address.integer("detectors", 8, 1, min(32, MAX_CHANNELS // (3 * self._n_lasers)))
        self._mode = int(address.choice("mode", "8", list(map(str, MODES)))) if address.has("mode") else 0
        cycles = address.integer("cycles", min(max(round(sfreq / 10), 1), MOST_CYCLES), 1, MOST_CYCLES)
        line, lag = TriggerLine(address.mask() or 0xFF), address.number("lag", 0, 0, 10)
        self._parser, self._blocks = DmcParser(n_detectors), list[Block]()
        self._n_damaged = self._n_missed = 0
        self._valid, self._clipped = True, np.zeros((n_detectors, self._n_lasers), bool)
        advice = "Start DMC_ImagentDuae.exe and check the port; or have BOXY record, and use boxy:FILE."
        self._connection = Connection(address.endpoint(5556), "The Imagent's DMC server", advice)
        self._closing.callback(self._connection.close)
        if not self._await("100 Hello", GREETING_SECONDS):
            raise SourceError(f"The server at '{address.place}' does not greet as an Imagent does. {advice}")
        self._send("GET_BASE_RF_FREQ_BY_INDEX")
        modulation = self._await("100 RF Index", 0.3)
        if self._mode:
            self._send(f"SET_SWITCH_MODE_{self._mode}")
        self._send(f"NUM_CYCLES_PER_DATA_BLOCK {cycles}")
        self._send("START")
        self._closing.callback(self._connection.say_last, b"STOP\n")
        channels = tuple(
            column(detector_name(detector), measure, laser + 1)
            for detector in range(n_detectors)
            for laser in range(self._n_lasers)
            for measure in MEASURES
        )
        info = light_stream(channels, sfreq, f"Imagent DMC. {modulation}")
        extras = [Channel(name="digaux", type="trigger"), Channel(name="cycle")]
        extras += [Channel(name=f"aux-{number + 1}") for number in range(N_ANALOG)]
        self._describe(info, extras, line, counter="cycle", wrap=1 << 32, lag=lag)
        self.report("experimental", "The Imagent's DMC driver is experimental. Compare a recording with BOXY's.")

    def _send(self, command: str) -> None:
        self._connection.send(f"{command}\n".encode())

    def _await(self, start: str, seconds: float) -> str:
        """The first line that holds ``start``, or nothing if none comes in time."""
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0 and not self._blocks:
            if found := [line for line in self._receive(left) if start in line]:
                return found[0]
        return ""

    def _receive(self, timeout: float) -> list[str]:
        """Give the lines that have come, and keep the blocks."""
        self._parser.feed(self._connection.receive(timeout))
        lines = []
        while self._n_damaged < _MOST_DAMAGED:
            try:
                item = self._parser.take()
            except SourceError as error:
                self._n_damaged += 1
                self._failure = error if self._n_damaged == _MOST_DAMAGED else None
                self.report("damaged", f"The Imagent's data are passed over where {error}.")
                continue
            if item is None:
                break
            if isinstance(item, Block):
                self._n_damaged = 0
                self._blocks.append(item)
            elif item.startswith("400 ") and item.isprintable():
                self.report("refused", f"The Imagent refused a command: {item[:200]}")
            else:
                lines.append(item)
        return lines

    def _fetch(self, timeout: float) -> np.ndarray | None:
        if not self._blocks:
            self._receive(timeout)
        rows = []
        while self._blocks:
            block = self._blocks.pop(0)
            self._mode = self._mode or block.mode
            if block.mode != self._mode:
                self._failure = SourceError(f"its switch mode is {block.mode} instead of {self._mode}")
                break
            rows.append(self._rows(block))
        return np.concatenate(rows) if rows else None

    def _rows(self, block: Block) -> np.ndarray:
        light, clipped = block.light[:, :, : self._n_lasers], block.clipped[:, : self._n_lasers]
        light[:, clipped | (not block.valid), 1] = np.nan  # the amplitude, which is what gets decoded
        if self._valid and not block.valid:
            self.report("invalid", "The Imagent marks its data as invalid.")
        if block.n_missed and block.n_missed != self._n_missed:
            self.report("missed", f"The Imagent's count of missed data is {block.n_missed}.", count=block.n_missed)
        if len(new := np.argwhere(clipped & ~self._clipped)):
            names = [f"{detector_name(detector)}-{laser + 1}" for detector, laser in new.tolist()]
            self.report(
                "saturated",
                f"The Imagent is saturated on {first_few(names)}. Lower that detector's bias.",
                channels=names,
            )
        self._valid, self._n_missed, self._clipped = block.valid, block.n_missed, self._clipped | clipped
        return np.column_stack((light.reshape(len(light), -1), block.extras))
