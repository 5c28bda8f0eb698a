"""The C interface of the eego SDK. It differs between builds, so only those that are known are called."""

import ctypes
import threading
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from ctypes import POINTER, byref, c_char, c_char_p, c_double, c_int, c_uint64
from typing import Any, NamedTuple

import numpy as np

from drivers.core.errors import SourceError
from drivers.devices.library import Library, text_of

LIBRARY = Library(
    title="ANT Neuro's eego SDK",
    windows=("eego-SDK.dll",),
    others=("libeego-SDK.so",),
    advice="ANT Neuro's support supplies it to owners of an amplifier; without it, use eego://lsl.",
)
_PREFIX = "eemagine_sdk_"
_ERRORS = {-1: "not connected", -2: "already in use", -3: "not found", -4: "incorrect value"}
_CAPACITY = 1024  # of the arrays and texts that the SDK fills

# The SDK's enumeration of channel types. Later builds put the motion sensors in the middle of it.
_VOLTAGE_TYPES = ("reference", "bipolar")
_MOTION_TYPES = ("accelerometer", "gyroscope", "magnetometer")
_OTHER_TYPES = ("trigger", "counter", "impedance reference", "impedance ground")
_TYPES_WITHOUT_MOTION = _VOLTAGE_TYPES + _OTHER_TYPES
_TYPES_WITH_MOTION = _VOLTAGE_TYPES + _MOTION_TYPES + _OTHER_TYPES


class _Build(NamedTuple):
    """How one build of the SDK differs from the others."""

    channel_types: tuple[str, ...]  # in the order of their numbers
    # True: amplifiers have to be opened, and channels are chosen by a list. False: no opening, and bit masks.
    uses_channel_lists: bool
    has_power_state: bool


BUILDS = {
    31165: _Build(_TYPES_WITHOUT_MOTION, uses_channel_lists=False, has_power_state=False),
    45142: _Build(_TYPES_WITH_MOTION, uses_channel_lists=False, has_power_state=True),
    57152: _Build(_TYPES_WITH_MOTION, uses_channel_lists=True, has_power_state=True),
    57168: _Build(_TYPES_WITH_MOTION, uses_channel_lists=True, has_power_state=True),
}


class _AmplifierInfo(ctypes.Structure):
    """The SDK's description of an attached amplifier."""

    _fields_ = (("id", c_int), ("serial", c_char * 64))


class _ChannelInfo(ctypes.Structure):
    """The SDK's description of a channel."""

    _fields_ = (("index", c_int), ("type", c_int))


class Input(NamedTuple):
    """One channel of an amplifier or a stream: the SDK's index for it, and the name of its type."""

    number: int
    type: str


class EegSettings(NamedTuple):
    """The sampling rate in Hz and the input ranges in volts, in the order in which the SDK takes them."""

    sfreq: int
    cap_range: float
    bipolar_range: float


# How many `Sdk` objects use each loaded library. Only the last may call `exit`, which ends every stream in the process.
_n_users: Counter[int] = Counter()
_lock = threading.Lock()


def _signatures(build: _Build) -> dict[str, tuple[Any, ...]]:
    """The C signatures of the functions that this build has."""
    signatures: dict[str, tuple[Any, ...]] = {
        "init": (None,),
        "exit": (None,),
        "get_error_string": (c_int, c_char_p, c_int),
        "get_amplifiers_info": (c_int, POINTER(_AmplifierInfo), c_int),
        "get_amplifier_channel_list": (c_int, c_int, POINTER(_ChannelInfo), c_int),
        "get_stream_channel_list": (c_int, c_int, POINTER(_ChannelInfo), c_int),
        "get_amplifier_sampling_rates_available": (c_int, c_int, POINTER(c_int), c_int),
        "get_amplifier_reference_ranges_available": (c_int, c_int, POINTER(c_double), c_int),
        "get_amplifier_bipolar_ranges_available": (c_int, c_int, POINTER(c_double), c_int),
        "get_data": (c_int, c_int, POINTER(c_double), c_int),
        "close_amplifier": (c_int, c_int),
        "close_stream": (c_int, c_int),
        "prefetch": (c_int, c_int),
    }
    if build.uses_channel_lists:
        signatures["open_eeg_stream"] = (c_int, c_int, c_int, c_double, c_double, POINTER(_ChannelInfo), c_int)
        signatures["open_impedance_stream"] = (c_int, c_int, POINTER(_ChannelInfo), c_int)
        signatures["open_amplifier"] = (c_int, c_int)
    else:
        signatures["open_eeg_stream"] = (c_int, c_int, c_int, c_double, c_double, c_uint64, c_uint64)
        signatures["open_impedance_stream"] = (c_int, c_int, c_uint64)
    if build.has_power_state:
        signatures["get_amplifier_power_state"] = (c_int, c_int, POINTER(c_int), POINTER(c_int), POINTER(c_int))
    return signatures


class Sdk:
    """The loaded eego SDK, which is initialised while it is used as a context manager.

    ``path`` is the library's file, if the system does not find it. ``assumed_build`` is the known build whose interface
    an unknown one has, on the user's word. Methods name an amplifier by the id that ``amplifiers`` gives.
    """

    def __init__(self, path: str = "", assumed_build: int = 0) -> None:
        library = LIBRARY.load(path)
        self._library_handle = int(library._handle)
        get_version = LIBRARY.declare(library, {"get_version": (c_int,)}, _PREFIX)["get_version"]
        self.version = int(get_version())
        build = BUILDS.get(self.version) or BUILDS.get(assumed_build)
        if build is None:
            known = ", ".join(map(str, BUILDS))
            raise SourceError(
                f"The eego SDK is build {self.version}, and its interface differs between builds; {known} are known. "
                "Get one of those, or use eego://lsl. If ANT Neuro confirms that it matches one, add build=THAT."
            )
        if hasattr(library, f"{_PREFIX}open_amplifier") != build.uses_channel_lists:
            raise SourceError(f"The eego SDK of build {self.version} lacks the interface it is taken to have.")
        self._build = build
        self._api = LIBRARY.declare(library, _signatures(build), _PREFIX)

    def __enter__(self) -> "Sdk":
        with _lock:
            _n_users[self._library_handle] += 1
            if _n_users[self._library_handle] == 1:
                self._api["init"]()
        return self

    def __exit__(self, *_: object) -> None:
        with _lock:
            _n_users[self._library_handle] -= 1
            if not _n_users[self._library_handle]:
                self._api["exit"]()

    def _call(self, name: str, *arguments: Any) -> int:
        """Call a function and return its result. A negative result is an error code, and raises."""
        result = int(self._api[name](*arguments))
        if result >= 0:
            return result
        text = ctypes.create_string_buffer(_CAPACITY)
        self._api["get_error_string"](text, len(text))
        raise SourceError(
            f"The eego SDK's {name} failed with error {result}, {_ERRORS.get(result, 'internal or unknown')} "
            f"({text_of(text) or 'no reason given'}). Check its power and cable, and close the eego software."
        )

    def _call_for_list(self, name: str, item_type: Any, *arguments: Any, capacity: int = _CAPACITY) -> list[Any]:
        """Call a function that fills an array and returns the number of items."""
        items = (item_type * capacity)()
        count = self._call(name, *arguments, items, capacity)
        return list(items[:count])

    def _call_for_channels(self, name: str, amplifier_or_stream: int) -> list[Input]:
        type_names = dict(enumerate(self._build.channel_types))
        channels = self._call_for_list(name, _ChannelInfo, amplifier_or_stream)
        return [Input(channel.index, type_names.get(channel.type, "other")) for channel in channels]

    def amplifiers(self) -> dict[str, int]:
        """Return the id of each attached amplifier, by serial number."""
        found = self._call_for_list("get_amplifiers_info", _AmplifierInfo, capacity=64)
        return {text_of(amplifier.serial): amplifier.id for amplifier in found}

    @contextmanager
    def opened(self, amplifier: int) -> Iterator[None]:
        """Keep an amplifier open within a ``with`` block."""
        if self._build.uses_channel_lists:
            self._call("open_amplifier", amplifier)
        try:
            yield
        finally:
            self._api["close_amplifier"](amplifier)

    def inputs(self, amplifier: int) -> list[Input]:
        """List the amplifier's channels."""
        return self._call_for_channels("get_amplifier_channel_list", amplifier)

    def rates(self, amplifier: int) -> list[int]:
        """List the sampling rates that the amplifier supports, in Hz."""
        return self._call_for_list("get_amplifier_sampling_rates_available", c_int, amplifier)

    def ranges(self, amplifier: int, input_type: str) -> list[float]:
        """List the ranges in volts that the amplifier supports for its ``reference`` or ``bipolar`` inputs."""
        return self._call_for_list(f"get_amplifier_{input_type}_ranges_available", c_double, amplifier)

    def battery(self, amplifier: int) -> tuple[int, bool] | None:
        """Return the battery's level in percent and whether it charges. None if the build or amplifier cannot tell."""
        if not self._build.has_power_state:
            return None
        powered = c_int()
        charging = c_int()
        level = c_int()
        result = self._api["get_amplifier_power_state"](amplifier, byref(powered), byref(charging), byref(level))
        if result < 0 or level.value < 0:
            return None
        return level.value, bool(charging.value)

    @contextmanager
    def stream(
        self, amplifier: int, inputs: Sequence[Input], eeg: EegSettings | None
    ) -> Iterator[tuple[list[Input], Callable[[], np.ndarray]]]:
        """Open a stream of EEG in volts, or of impedances in ohms if ``eeg`` is None.

        ``inputs`` must be the first ones of their types. The ``with`` block gets the stream's columns, and a function
        that returns the new rows (n_samples, n_columns) without waiting.
        """
        if eeg:
            selection = self._channel_selection(inputs, _VOLTAGE_TYPES)
            stream = self._call("open_eeg_stream", amplifier, *eeg, *selection)
        else:
            selection = self._channel_selection(inputs, ("reference",))
            stream = self._call("open_impedance_stream", amplifier, *selection)
        try:
            columns = self._call_for_channels("get_stream_channel_list", stream)
            if not columns:
                raise SourceError("The eego SDK opened a stream without channels. Check the amplifier's licence.")
            yield columns, lambda: self._read(stream, len(columns))
        finally:
            self._api["close_stream"](stream)

    def _channel_selection(self, inputs: Sequence[Input], masked_types: Sequence[str]) -> list[Any]:
        """The arguments that choose a stream's inputs: an array and its length, or else a bit mask for each type."""
        if self._build.uses_channel_lists:
            channels = [_ChannelInfo(entry.number, self._build.channel_types.index(entry.type)) for entry in inputs]
            return [(_ChannelInfo * len(channels))(*channels), len(channels)]
        counts = Counter(entry.type for entry in inputs)
        return [(1 << min(counts[input_type], 64)) - 1 for input_type in masked_types]

    def _read(self, stream: int, n_columns: int) -> np.ndarray:
        n_bytes = self._call("prefetch", stream)  # get_data counts bytes too
        n_samples, remainder = divmod(n_bytes, 8 * n_columns)
        if remainder:
            raise SourceError(
                f"the eego SDK offers {n_bytes} bytes, which are no whole samples of {n_columns} channels"
            )
        rows = np.empty((n_samples, n_columns))
        if n_bytes:
            self._call("get_data", stream, rows.ctypes.data_as(POINTER(c_double)), n_bytes)
        return rows


def attached(path: str = "") -> list[str]:
    """List the serial numbers of the amplifiers that are switched on."""
    with Sdk(path) as sdk:
        return list(sdk.amplifiers())
