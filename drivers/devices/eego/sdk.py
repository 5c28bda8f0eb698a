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
_SHORT = ("reference", "bipolar", "trigger", "counter", "impedance reference", "impedance ground")
_LONG = (*_SHORT[:2], "accelerometer", "gyroscope", "magnetometer", *_SHORT[2:])
_ERRORS = {-1: "not connected", -2: "already in use", -3: "not found", -4: "incorrect value"}
_CAPACITY = 1024


class _Build(NamedTuple):
    types: tuple[str, ...]
    lists: bool  # channels are asked for by a list and amplifiers are opened; otherwise by masks, and not
    power: bool


BUILDS = {
    31165: _Build(_SHORT, lists=False, power=False),
    45142: _Build(_LONG, lists=False, power=True),
    57152: _Build(_LONG, lists=True, power=True),
    57168: _Build(_LONG, lists=True, power=True),
}


class _Amplifier(ctypes.Structure):
    _fields_ = (("id", c_int), ("serial", c_char * 64))


class _Channel(ctypes.Structure):
    _fields_ = (("index", c_int), ("type", c_int))


class Input(NamedTuple):
    number: int
    type: str


_users: Counter[int] = Counter()  # per loaded library; `exit` would end every stream in the process
_lock = threading.Lock()


def _signatures(build: _Build) -> dict[str, tuple[Any, ...]]:
    choice = (POINTER(_Channel), c_int) if build.lists else (c_uint64, c_uint64)
    return {
        **dict.fromkeys(("init", "exit"), (None,)),
        "get_error_string": (c_int, c_char_p, c_int),
        "get_amplifiers_info": (c_int, POINTER(_Amplifier), c_int),
        "get_amplifier_channel_list": (c_int, c_int, POINTER(_Channel), c_int),
        "get_stream_channel_list": (c_int, c_int, POINTER(_Channel), c_int),
        "get_amplifier_sampling_rates_available": (c_int, c_int, POINTER(c_int), c_int),
        "get_amplifier_reference_ranges_available": (c_int, c_int, POINTER(c_double), c_int),
        "get_amplifier_bipolar_ranges_available": (c_int, c_int, POINTER(c_double), c_int),
        "open_eeg_stream": (c_int, c_int, c_int, c_double, c_double, *choice),
        "open_impedance_stream": (c_int, c_int, *(choice if build.lists else choice[:1])),
        "get_data": (c_int, c_int, POINTER(c_double), c_int),
        **dict.fromkeys(("close_amplifier", "close_stream", "prefetch"), (c_int, c_int)),
        **({"open_amplifier": (c_int, c_int)} if build.lists else {}),
        **({"get_amplifier_power_state": (c_int, c_int, *[POINTER(c_int)] * 3)} if build.power else {}),
    }


class Sdk:
    """Use it as a context manager. ``like`` is a known build that the user says an unknown one is the same as."""

    def __init__(self, path: str = "", like: int = 0) -> None:
        library = LIBRARY.load(path)
        self._key = int(library._handle)
        self.version = int(LIBRARY.declare(library, {"get_version": (c_int,)}, _PREFIX)["get_version"]())
        known = ", ".join(map(str, BUILDS))
        if (build := BUILDS.get(self.version) or BUILDS.get(like)) is None:
            raise SourceError(
                f"The eego SDK is build {self.version}, and its interface differs between builds; {known} are known. "
                "Get one of those, or use eego://lsl. If ANT Neuro confirms that it matches one, add build=THAT."
            )
        if hasattr(library, f"{_PREFIX}open_amplifier") != build.lists:
            raise SourceError(f"The eego SDK of build {self.version} lacks the interface it is taken to have.")
        self._build, self._api = build, LIBRARY.declare(library, _signatures(build), _PREFIX)

    def __enter__(self) -> "Sdk":
        with _lock:
            _users[self._key] += 1
            if _users[self._key] == 1:
                self._api["init"]()
        return self

    def __exit__(self, *_: object) -> None:
        with _lock:
            _users[self._key] -= 1
            if not _users[self._key]:
                self._api["exit"]()

    def _call(self, name: str, *arguments: Any) -> int:
        if (result := int(self._api[name](*arguments))) >= 0:
            return result
        text = ctypes.create_string_buffer(_CAPACITY)
        self._api["get_error_string"](text, len(text))
        raise SourceError(
            f"The eego SDK's {name} failed with error {result}, {_ERRORS.get(result, 'internal or unknown')} "
            f"({text_of(text) or 'no reason given'}). Check its power and cable, and close the eego software."
        )

    def _list(self, name: str, item: Any, *arguments: Any, capacity: int = _CAPACITY) -> list[Any]:
        items = (item * capacity)()
        return list(items[: self._call(name, *arguments, items, capacity)])

    def _inputs(self, name: str, of: int) -> list[Input]:
        types = dict(enumerate(self._build.types))
        return [Input(channel.index, types.get(channel.type, "other")) for channel in self._list(name, _Channel, of)]

    def amplifiers(self) -> dict[str, int]:
        """Each one's id, by serial number."""
        return {text_of(found.serial): found.id for found in self._list("get_amplifiers_info", _Amplifier, capacity=64)}

    @contextmanager
    def opened(self, amplifier: int) -> Iterator[None]:
        if self._build.lists:
            self._call("open_amplifier", amplifier)
        try:
            yield
        finally:
            self._api["close_amplifier"](amplifier)

    def inputs(self, amplifier: int) -> list[Input]:
        return self._inputs("get_amplifier_channel_list", amplifier)

    def rates(self, amplifier: int) -> list[int]:
        return self._list("get_amplifier_sampling_rates_available", c_int, amplifier)

    def ranges(self, amplifier: int, kind: str) -> list[float]:
        return self._list(f"get_amplifier_{kind}_ranges_available", c_double, amplifier)

    def battery(self, amplifier: int) -> tuple[int, bool] | None:
        """The level and whether it is charging, or None where the build or the amplifier does not tell."""
        powered, charging, level = c_int(), c_int(), c_int()
        ask = self._api.get("get_amplifier_power_state")
        if ask is None or ask(amplifier, byref(powered), byref(charging), byref(level)) < 0 or level.value < 0:
            return None
        return level.value, bool(charging.value)

    @contextmanager
    def stream(
        self, amplifier: int, inputs: Sequence[Input], eeg: tuple[int, float, float] | None
    ) -> Iterator[tuple[list[Input], Callable[[], np.ndarray]]]:
        """Open a stream of volts at ``eeg`` (rate, two ranges), or else of ohms. Gives its columns and its reader.

        ``inputs`` are the first so many of their type.
        """
        choice: Sequence[Any]
        if self._build.lists:
            items = [_Channel(wanted.number, self._build.types.index(wanted.type)) for wanted in inputs]
            choice = (_Channel * len(items))(*items), len(items)
        else:
            counts = Counter(wanted.type for wanted in inputs)
            choice = [(1 << min(counts[kind], 64)) - 1 for kind in _SHORT[: 2 if eeg else 1]]
        stream = self._call("open_eeg_stream" if eeg else "open_impedance_stream", amplifier, *(eeg or ()), *choice)
        try:
            if not (columns := self._inputs("get_stream_channel_list", stream)):
                raise SourceError("The eego SDK opened a stream without channels. Check the amplifier's licence.")
            yield columns, lambda: self._read(stream, len(columns))
        finally:
            self._api["close_stream"](stream)

    def _read(self, stream: int, n_columns: int) -> np.ndarray:
        if (size := self._call("prefetch", stream)) % (8 * n_columns):  # both calls count bytes
            raise SourceError(f"the eego SDK offers {size} bytes, which are no whole samples of {n_columns} channels")
        rows = np.empty((size // (8 * n_columns), n_columns))
        if size:
            self._call("get_data", stream, rows.ctypes.data_as(POINTER(c_double)), size)
        return rows


def attached(path: str = "") -> list[str]:
    """The serial numbers of the amplifiers that are switched on."""
    with Sdk(path) as sdk:
        return list(sdk.amplifiers())
