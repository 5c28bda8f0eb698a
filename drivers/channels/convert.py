"""Converting a sender's samples to the standard units, and its markers to text."""

from collections.abc import Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from drivers.channels.labels import marker_text
from drivers.channels.lsl_xml import read_header
from drivers.core.stream import StreamInfo


class Converter:
    """A callable that converts one stream's chunks, in order, into what ``info`` describes."""

    def __init__(
        self, info: StreamInfo, factors: Sequence[float] | None = None, *, levels: bool = False, read_as: float = 1.0
    ):
        """``factors`` (n_channels,) multiply the sender's values.

        ``levels`` says that the markers are a sampled trigger line, where an event is a change to a non-zero code.
        ``read_as`` is a factor that a file's library has already applied to the electrodes, and that their ``scale``
        does not show.
        """
        self.read_as = read_as
        self._factors = np.ones(info.n_channels) if factors is None else np.array(factors)
        self._is_trigger_line = levels
        self._last_code = "0"
        self._set_info(info)

    @classmethod
    def from_header(cls, root: Element) -> "Converter":
        """Make the converter for the stream that an LSL or XDF header describes."""
        info, factors = read_header(root)
        is_numeric = (root.findtext("channel_format") or "").strip() != "string"
        is_regular = (root.findtext("nominal_srate") or "").strip(" \n0.,") != ""
        return cls(info, factors, levels=info.kind == "markers" and is_numeric and is_regular)

    def redescribe(self, info: StreamInfo) -> None:
        """Take a corrected description of the same columns, as a montage gives."""
        pairs = zip(info.channels, self.info.channels, strict=True)
        self._factors = self._factors * [new.scale / old.scale for new, old in pairs]
        self._set_info(info)

    def _set_info(self, info: StreamInfo) -> None:
        self._is_scaled = bool((self._factors != 1).any())
        if self._is_scaled and info.dtype != "object":
            # Scaled values go to double precision, so that the sender's can be recovered from a recording.
            info = replace(info, dtype="float64")
        self.info: StreamInfo = info
        self._dtype = np.dtype(info.dtype)

    def __call__(self, samples: np.ndarray, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert ``samples`` (n_samples, n_channels), and return them with the ``timestamps`` that go with them."""
        if self.info.dtype == "object":
            return self._convert_markers(samples, timestamps)
        if self._is_scaled:
            samples = np.ascontiguousarray(samples * self._factors, self._dtype)
        elif samples.dtype is not self._dtype or not samples.flags.c_contiguous:
            samples = np.ascontiguousarray(samples, self._dtype)
        return samples, timestamps

    def _convert_markers(self, samples: np.ndarray, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        texts = np.array([marker_text(value) for value in samples.flat], dtype=object).reshape(samples.shape)
        if self._is_trigger_line and len(timestamps):
            codes = texts[:, 0]
            previous_codes = np.array([self._last_code, *codes[:-1]], dtype=object)
            is_event = (codes != previous_codes) & (codes != "0")
            self._last_code = codes[-1]
            return texts[is_event], timestamps[is_event]
        return texts, timestamps
