"""The ActiveTwo through BioSemi's USB library, which fills a ring buffer that the driver owns."""

import ctypes
import sys
import time
from ctypes import POINTER, byref, c_char_p, c_ssize_t, c_void_p
from typing import NamedTuple

import numpy as np

from drivers.address import Address
from drivers.core.errors import SourceError
from drivers.devices.biosemi.common import SETTINGS, ActiveTwo
from drivers.devices.biosemi.status import MK2, WORD_MASK, speed_mode
from drivers.devices.direct import POLL_SECONDS
from drivers.devices.library import Library

_SUFFIX = "dylib" if sys.platform == "darwin" else "so"
LIBRARY = Library(
    title="BioSemi's Labview_DLL",
    windows=("Labview_DLL.dll", "Labview_DLL64.dll"),
    others=(f"liblabview_dll.{_SUFFIX}", f"liblabview_dll64.{_SUFFIX}"),
    advice="It comes with ActiView and the USB driver, from the downloads at biosemi.com.",
)
RING_BYTES = 32 << 20
FIRST_DATA_SECONDS = 3.0
_SYNC_WORD = -256  # 0xFFFFFF00
_STATUS_COLUMN = 1
_FIRST_INPUT_COLUMN = 2
_COMMAND_BYTES = 64
_STOP = 0x00
_START = 0xFF
_BOOL = ctypes.c_int if sys.platform == "win32" else ctypes.c_uint8
_FUNCTIONS = {
    "OPEN_DRIVER_ASYNC": (c_void_p,),
    "CLOSE_DRIVER_ASYNC": (_BOOL, c_void_p),
    "USB_WRITE": (_BOOL, c_void_p, c_char_p),
    "READ_POINTER": (_BOOL, c_void_p, POINTER(c_ssize_t)),
    "READ_MULTIPLE_SWEEPS": (_BOOL, c_void_p, c_void_p, c_ssize_t),
}


class _FrameLayout(NamedTuple):
    """The rate of a speed mode, and how many inputs of each group its frames hold, in this order."""

    sfreq: int
    n_cap: int
    n_ex: int = 0
    n_aux: int = 0
    n_aib: int = 0


_MK1_MODES = {
    0: _FrameLayout(2048, 256),
    1: _FrameLayout(4096, 128),
    2: _FrameLayout(8192, 64),
    3: _FrameLayout(16384, 32),
    4: _FrameLayout(2048, 232, n_ex=8, n_aux=16),
    5: _FrameLayout(4096, 104, n_ex=8, n_aux=16),
    6: _FrameLayout(8192, 40, n_ex=8, n_aux=16),
    7: _FrameLayout(16384, 8, n_ex=8, n_aux=16),
    8: _FrameLayout(2048, 256, n_aib=32),
}
_MK2_MODES = {
    4: _FrameLayout(2048, 256, n_ex=8, n_aux=16),
    5: _FrameLayout(4096, 128, n_ex=8, n_aux=16),
    6: _FrameLayout(8192, 64, n_ex=8, n_aux=16),
    7: _FrameLayout(16384, 32, n_ex=8, n_aux=16),
    8: _FrameLayout(2048, 256, n_ex=8, n_aux=16, n_aib=32),
}


class BiosemiUsb(ActiveTwo):
    """The driver for ``biosemi://usb``.

    A frame holds a sync word, the status and the inputs. Each is 24 bits at the top of an int32.
    """

    def _open(self, address: Address) -> None:
        address.allow(*SETTINGS, "library")
        self._api = LIBRARY.declare(LIBRARY.load(address.word("library")), _FUNCTIONS)
        self._ring = np.zeros(RING_BYTES // 4, np.int32)  # the library writes here until it is closed
        self._read_position = 0
        self._words = np.empty(0, np.int32)  # copied out of the ring, and not yet cut into frames
        self._last_poll_time = time.perf_counter()
        self._start()

        layout = self._detect_layout()
        n_cap = address.integer("cap", layout.n_cap, 1, layout.n_cap)
        cap_columns = range(_FIRST_INPUT_COLUMN, _FIRST_INPUT_COLUMN + n_cap)
        other_columns = range(_FIRST_INPUT_COLUMN + layout.n_cap, self._frame_length)
        self._columns = [*cap_columns, *other_columns, _STATUS_COLUMN]
        aux_names = [f"AUX{number + 1}" for number in range(layout.n_aux)]
        aux_names += [f"AIB{number + 1}" for number in range(layout.n_aib)]
        self._describe_inputs(address, layout.sfreq, n_cap, layout.n_ex, aux_names, has_status=True)

    def _start(self) -> None:
        """Open the USB receiver, hand it the ring buffer and start the transfer."""
        api = self._api
        self._handle = api["OPEN_DRIVER_ASYNC"]()
        if not self._handle:
            raise SourceError("BioSemi's USB receiver does not open. Check its cable and driver, and close ActiView.")
        self._closing.callback(api["CLOSE_DRIVER_ASYNC"], self._handle)
        self._send_command(_STOP)
        api["READ_MULTIPLE_SWEEPS"](self._handle, self._ring.ctypes.data, RING_BYTES)  # its result means nothing
        self._send_command(_START)
        self._closing.callback(api["USB_WRITE"], self._handle, _command(_STOP))

    def _detect_layout(self) -> _FrameLayout:
        """Read the speed mode from the first frame, and check that the second starts where that mode says."""
        self._wait_for_words(_FIRST_INPUT_COLUMN)
        if self._words[0] != _SYNC_WORD:
            raise SourceError("BioSemi's data do not start with a sync word. Check the optical fibre and try again.")
        status = int(self._words[_STATUS_COLUMN]) >> 8 & WORD_MASK
        mode = speed_mode(status)
        layouts = _MK2_MODES if status & MK2 else _MK1_MODES
        if mode not in layouts:
            raise SourceError(f"BioSemi's speed mode {mode} is not supported. Turn the switch on the box to 4.")
        layout = layouts[mode]
        self._frame_length = _FIRST_INPUT_COLUMN + layout.n_cap + layout.n_ex + layout.n_aux + layout.n_aib
        self._wait_for_words(self._frame_length + 1)
        if self._words[self._frame_length] != _SYNC_WORD:
            raise SourceError(f"BioSemi's frames do not have the length of speed mode {mode}. Switch it off and on.")
        return layout

    def _send_command(self, first_byte: int) -> None:
        if not self._api["USB_WRITE"](self._handle, _command(first_byte)):
            raise SourceError("BioSemi's USB receiver takes no command. Check its cable, and close ActiView.")

    def _wait_for_words(self, n_words: int) -> None:
        deadline = time.monotonic() + FIRST_DATA_SECONDS
        while self._poll() < n_words:
            if time.monotonic() > deadline:
                raise SourceError("BioSemi sends no data. Switch the box on, and check its battery and optical fibre.")
            time.sleep(POLL_SECONDS)

    def _poll(self) -> int:
        """Copy what is new out of the ring, and return the number of words in hand."""
        pointer = c_ssize_t()
        if not self._api["READ_POINTER"](self._handle, byref(pointer)) or not 0 <= pointer.value <= RING_BYTES:
            raise SourceError("BioSemi's library no longer says where its data are")
        start = self._read_position
        stop = pointer.value // 4 % len(self._ring)
        if stop > start:
            self._words = np.concatenate((self._words, self._ring[start:stop]))
        elif stop < start:  # the library has wrapped round the end of the ring
            self._words = np.concatenate((self._words, self._ring[start:], self._ring[:stop]))
        self._read_position = stop
        return len(self._words)

    def _check_overrun(self) -> None:
        """Raise if the ring may have been overwritten. The library has no flag for that, so the time has to tell."""
        now = time.perf_counter()
        n_words_written = (now - self._last_poll_time) * self.streams[0].sfreq * self._frame_length
        self._last_poll_time = now
        if n_words_written > len(self._ring):
            raise SourceError("its buffer was not read in time and has been overwritten")

    def _fetch(self, timeout: float) -> np.ndarray | None:
        self._check_overrun()
        n_frames = self._poll() // self._frame_length
        if not n_frames:
            self._idle(timeout)
            return None
        n_words = n_frames * self._frame_length
        frames = self._words[:n_words].reshape(n_frames, -1)
        self._words = self._words[n_words:]
        out_of_sync = np.flatnonzero(frames[:, 0] != _SYNC_WORD)
        if len(out_of_sync):
            self._failure = SourceError("its frames have lost their sync")
            frames = frames[: max(out_of_sync[0] - 1, 0)]  # the words went missing in the frame before
        return self._to_rows(frames[:, self._columns] >> 8)


def _command(first_byte: int) -> ctypes.Array[ctypes.c_char]:
    """Make a command for the receiver, in which only the first byte is set."""
    return ctypes.create_string_buffer(bytes([first_byte]), _COMMAND_BYTES)
