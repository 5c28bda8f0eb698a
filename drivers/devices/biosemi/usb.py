"""The ActiveTwo through BioSemi's USB library, which fills a ring buffer of ours."""

import ctypes
import sys
import time
from ctypes import POINTER, byref, c_char_p, c_ssize_t, c_void_p

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.devices.biosemi.common import SETTINGS, ActiveTwo
from drivers.devices.biosemi.status import MK2, speed_mode
from drivers.devices.direct import POLL_SECONDS
from drivers.devices.library import Library

LIBRARY = Library(
    title="BioSemi's Labview_DLL",
    windows=("Labview_DLL.dll", "Labview_DLL64.dll"),
    others=[f"liblabview_dll{bits}.{'dylib' if sys.platform == 'darwin' else 'so'}" for bits in ("", "64")],
    advice="It comes with ActiView and the USB driver, from the downloads at biosemi.com.",
)
RING_BYTES = 32 << 20
FIRST_DATA_SECONDS = 3.0
_SYNC = -256  # 0xFFFFFF00
_BOOL = ctypes.c_int if sys.platform == "win32" else ctypes.c_uint8
_FUNCTIONS = {
    "OPEN_DRIVER_ASYNC": (c_void_p,),
    "CLOSE_DRIVER_ASYNC": (_BOOL, c_void_p),
    "USB_WRITE": (_BOOL, c_void_p, c_char_p),
    "READ_POINTER": (_BOOL, c_void_p, POINTER(c_ssize_t)),
    "READ_MULTIPLE_SWEEPS": (_BOOL, c_void_p, c_void_p, c_ssize_t),
}
# Per speed mode: rate, cap channels, and whether 8 EX and 16 AUX follow. Mode 8 ends with 32 AIB.
_MK1 = {
    **{mode: (2048 << mode, 256 >> mode, False) for mode in range(4)},
    **{4 + mode: (2048 << mode, (256 >> mode) - 24, True) for mode in range(4)},
    8: (2048, 256, False),
}
_MK2 = {**{4 + mode: (2048 << mode, 256 >> mode, True) for mode in range(4)}, 8: (2048, 256, True)}


class BiosemiUsb(ActiveTwo):
    def _open(self, address: Address) -> None:
        address.allow(*SETTINGS, "library")
        self._api = api = LIBRARY.declare(LIBRARY.load(address.word("library")), _FUNCTIONS)
        self._ring = np.zeros(RING_BYTES // 4, np.int32)  # the library writes here until it is closed
        self._position, self._rest, self._polled = 0, np.empty(0, np.int32), time.perf_counter()
        self._handle = api["OPEN_DRIVER_ASYNC"]()
        if not self._handle:
            raise SourceError("BioSemi's USB receiver does not open. Check its cable and driver, and close ActiView.")
        self._closing.callback(api["CLOSE_DRIVER_ASYNC"], self._handle)
        self._write(0)
        api["READ_MULTIPLE_SWEEPS"](self._handle, self._ring.ctypes.data, RING_BYTES)  # its result means nothing
        self._write(0xFF)
        self._closing.callback(api["USB_WRITE"], self._handle, ctypes.create_string_buffer(64))
        self._await(2)
        status = int(self._rest[1]) >> 8 & 0xFFFFFF
        mode, modes = speed_mode(status), _MK2 if status & MK2 else _MK1
        if self._rest[0] != _SYNC:
            raise SourceError("BioSemi's data do not start with a sync word. Check the optical fibre and try again.")
        if mode not in modes:
            raise SourceError(f"BioSemi's speed mode {mode} is not supported. Turn the switch on the box to 4.")
        sfreq, n_inputs, has_ex = modes[mode]
        n_ex, others = 8 * has_ex, [f"AUX{n + 1}" for n in range(16 * has_ex)]
        others += [f"AIB{n + 1}" for n in range(32 * (mode == 8))]
        self._n_words = 2 + n_inputs + n_ex + len(others)
        self._await(self._n_words + 1)
        if self._rest[self._n_words] != _SYNC:
            raise SourceError(f"BioSemi's frames do not have the length of speed mode {mode}. Switch it off and on.")
        n_cap = address.integer("cap", n_inputs, 1, n_inputs)
        self._columns = [*range(2, 2 + n_cap), *range(2 + n_inputs, self._n_words), 1]
        self._announce(address, sfreq, n_cap, n_ex, others, status=True)

    def _write(self, first: int) -> None:
        if not self._api["USB_WRITE"](self._handle, ctypes.create_string_buffer(bytes([first]), 64)):
            raise SourceError("BioSemi's USB receiver takes no command. Check its cable, and close ActiView.")

    def _await(self, n_words: int) -> None:
        deadline = time.monotonic() + FIRST_DATA_SECONDS
        while self._poll() < n_words:
            if time.monotonic() > deadline:
                raise SourceError("BioSemi sends no data. Switch the box on, and check its battery and optical fibre.")
            time.sleep(POLL_SECONDS)

    def _poll(self) -> int:
        """Copy what is new out of the ring, and give the number of words in hand."""
        pointer = c_ssize_t()
        if not self._api["READ_POINTER"](self._handle, byref(pointer)) or not 0 <= pointer.value <= RING_BYTES:
            raise SourceError("BioSemi's library no longer says where its data are")
        start, self._position = self._position, pointer.value // 4 % len(self._ring)
        if self._position != start:
            wraps = self._position < start
            parts = (
                (self._ring[start:], self._ring[: self._position]) if wraps else (self._ring[start : self._position],)
            )
            self._rest = np.concatenate((self._rest, *parts))
        return len(self._rest)

    def _fetch(self, timeout: float) -> np.ndarray | None:
        # The library has no flag for an overrun, so the time since the last look has to tell.
        before, self._polled = self._polled, time.perf_counter()
        if (self._polled - before) * self.streams[0].sfreq * self._n_words > len(self._ring):
            raise SourceError("its buffer was not read in time and has been overwritten")
        if not (n_frames := self._poll() // self._n_words):
            self._idle(timeout)
            return None
        frames, self._rest = np.split(self._rest, [n_frames * self._n_words])
        frames = frames.reshape(n_frames, -1)
        if len(astray := np.flatnonzero(frames[:, 0] != _SYNC)):
            self._failure = SourceError("its frames have lost their sync")
            frames = frames[: max(astray[0] - 1, 0)]  # the words went missing in the frame before
        return self._in_units(frames[:, self._columns] >> 8)
