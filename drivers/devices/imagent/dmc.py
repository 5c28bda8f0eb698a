"""The Imagent through ISS's DMC server. Experimental: the layout is worked out from headers, not from a capture."""

import time

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.core.stream import MAX_CHANNELS, Channel
from drivers.devices.direct import Direct, first_few
from drivers.devices.imagent.channels import MEASURES, detector_name, optical_channel, optical_stream
from drivers.devices.imagent.dmc_blocks import MAX_CYCLES, MODES, N_ANALOG, N_LASERS, Block, DmcParser
from drivers.devices.tcp import Connection
from drivers.trigger_line import TriggerLine

GREETING_SECONDS = 3.0
_REPLY_SECONDS = 0.3
_MAX_DAMAGED = 5  # blocks in a row
_DEFAULT_PORT = 5556
_AC = list(MEASURES).index("AC")


def _optical_channels(n_detectors: int, n_lasers: int) -> tuple[Channel, ...]:
    channels = []
    for detector in range(n_detectors):
        for laser in range(1, n_lasers + 1):
            channels += [optical_channel(detector_name(detector), measure, laser) for measure in MEASURES]
    return tuple(channels)


class Dmc(Direct):
    """The driver for ``imagent://HOST:PORT``.

    It never sends a command that changes the detectors' bias, because too much of that destroys a photomultiplier.
    """

    def _open(self, address: Address) -> None:
        address.allow("rate", "detectors", "lasers", "mode", "cycles", "lag", "mask")
        sfreq = address.number("rate", None, 0.5, 1000, "the cycles per second that the Imagent is set to")
        self._n_lasers = address.integer("lasers", N_LASERS, 1, N_LASERS)
        max_detectors = min(32, MAX_CHANNELS // (len(MEASURES) * self._n_lasers))
        n_detectors = address.integer("detectors", 8, 1, max_detectors)
        self._mode = 0  # unless the user sets it, the first block tells
        if address.has("mode"):
            self._mode = int(address.choice("mode", "8", [str(mode) for mode in MODES]))
        default_cycles = min(max(round(sfreq / 10), 1), MAX_CYCLES)  # a tenth of a second
        cycles_per_block = address.integer("cycles", default_cycles, 1, MAX_CYCLES)
        trigger_line = TriggerLine(address.mask() or 0xFF)
        lag = address.number("lag", 0, 0, 10)

        self._parser = DmcParser(n_detectors)
        self._blocks: list[Block] = []
        self._n_damaged = 0  # blocks in a row
        self._last_n_missed = 0
        self._was_valid = True
        self._ever_clipped = np.zeros((n_detectors, self._n_lasers), bool)
        self._connect(address)
        self._send("GET_BASE_RF_FREQ_BY_INDEX")
        modulation = self._wait_for_line("100 RF Index", _REPLY_SECONDS)
        self._start(cycles_per_block)

        info = optical_stream(_optical_channels(n_detectors, self._n_lasers), sfreq, f"Imagent DMC. {modulation}")
        extras = [Channel(name="digaux", type="trigger"), Channel(name="cycle")]
        extras += [Channel(name=f"aux-{number + 1}") for number in range(N_ANALOG)]
        self._describe(info, extras, trigger_line, counter="cycle", wrap=1 << 32, lag=lag)
        self.report("experimental", "The Imagent's DMC driver is experimental. Compare a recording with BOXY's.")

    def _connect(self, address: Address) -> None:
        advice = "Start DMC_ImagentDuae.exe and check the port; or have BOXY record, and use boxy:FILE."
        self._connection = Connection(address.endpoint(_DEFAULT_PORT), "The Imagent's DMC server", advice)
        self._closing.callback(self._connection.close)
        if not self._wait_for_line("100 Hello", GREETING_SECONDS):
            raise SourceError(f"The server at '{address.place}' does not greet as an Imagent does. {advice}")

    def _start(self, cycles_per_block: int) -> None:
        if self._mode:
            self._send(f"SET_SWITCH_MODE_{self._mode}")
        self._send(f"NUM_CYCLES_PER_DATA_BLOCK {cycles_per_block}")
        self._send("START")
        self._closing.callback(self._connection.send_final, b"STOP\n")

    def _send(self, command: str) -> None:
        self._connection.send(f"{command}\n".encode())

    def _wait_for_line(self, text: str, seconds: float) -> str:
        """Return the first line that contains ``text``. It is empty if the time runs out or data come first."""
        deadline = time.monotonic() + seconds
        while not self._blocks:
            remaining = deadline - time.monotonic()
            if remaining <= 0:
                break
            for line in self._receive(remaining):
                if text in line:
                    return line
        return ""

    def _receive(self, timeout: float) -> list[str]:
        """Read from the server. Return its lines of text, and queue its blocks."""
        self._parser.feed(self._connection.receive(timeout))
        lines = []
        while self._n_damaged < _MAX_DAMAGED:
            try:
                item = self._parser.take()
            except SourceError as error:
                self._n_damaged += 1
                if self._n_damaged == _MAX_DAMAGED:
                    self._failure = error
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
            self._report_faults(block)
            rows.append(self._to_rows(block))
        return np.concatenate(rows) if rows else None

    def _to_rows(self, block: Block) -> np.ndarray:
        """Flatten a block to rows. AC is what gets decoded, so it becomes NaN where it is clipped or invalid."""
        optical = block.optical[:, :, : self._n_lasers]
        if block.valid:
            optical[:, block.clipped[:, : self._n_lasers], _AC] = np.nan
        else:
            optical[..., _AC] = np.nan
        return np.column_stack((optical.reshape(len(optical), -1), block.extras))

    def _report_faults(self, block: Block) -> None:
        """Report what is new in the block's flags: invalid data, missed data and clipping."""
        if self._was_valid and not block.valid:
            self.report("invalid", "The Imagent marks its data as invalid.")
        self._was_valid = block.valid

        if block.n_missed and block.n_missed != self._last_n_missed:
            self.report("missed", f"The Imagent's count of missed data is {block.n_missed}.", count=block.n_missed)
        self._last_n_missed = block.n_missed

        clipped = block.clipped[:, : self._n_lasers]
        newly_clipped = np.argwhere(clipped & ~self._ever_clipped).tolist()
        if newly_clipped:
            names = [f"{detector_name(detector)}-{laser + 1}" for detector, laser in newly_clipped]
            message = f"The Imagent is saturated on {first_few(names)}. Lower that detector's bias."
            self.report("saturated", message, channels=names)
        self._ever_clipped |= clipped
