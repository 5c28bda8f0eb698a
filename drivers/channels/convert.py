"""A sender's samples into ours: units applied once, markers as text."""

from collections.abc import Sequence
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from drivers.channels.labels import marker_text
from drivers.channels.lsl_xml import read_header
from drivers.core.stream import StreamInfo


class Converter:
    """Turns a stream's chunks, in order, into what ``info`` describes."""

    def __init__(
        self, info: StreamInfo, factors: Sequence[float] | None = None, *, levels: bool = False, read_as: float = 1.0
    ):
        """``levels``: the markers are a sampled line, where an event is a change to a non-zero code.

        ``read_as`` is a factor that the electrodes' values have had already, and their ``scale`` does not show.
        """
        self.read_as = read_as
        self._factors = np.ones(info.n_channels) if factors is None else np.array(factors)
        self._levels = levels
        self._last = "0"
        self._adopt(info)

    @classmethod
    def from_header(cls, root: Element) -> "Converter":
        info, factors = read_header(root)
        numeric = (root.findtext("channel_format") or "").strip() != "string"
        regular = (root.findtext("nominal_srate") or "").strip(" \n0.,") != ""
        return cls(info, factors, levels=info.kind == "markers" and numeric and regular)

    def redescribe(self, info: StreamInfo) -> None:
        """Take a corrected description of the same columns, as a montage gives."""
        pairs = zip(info.channels, self.info.channels, strict=True)
        self._factors = self._factors * [new.scale / old.scale for new, old in pairs]
        self._adopt(info)

    def _adopt(self, info: StreamInfo) -> None:
        self._scaled = bool((self._factors != 1).any())
        # Scaled values go to double precision, so that the sender's can be recovered from a recording.
        self.info = replace(info, dtype="float64") if self._scaled and info.dtype != "object" else info
        self._dtype = np.dtype(self.info.dtype)

    def __call__(self, samples: np.ndarray, timestamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Convert ``samples`` (n_samples, n_channels) and keep the ``timestamps`` that go with them."""
        if self.info.dtype != "object":
            if self._scaled or samples.dtype is not self._dtype or not samples.flags.c_contiguous:
                samples = np.ascontiguousarray(samples * self._factors if self._scaled else samples, self._dtype)
            return samples, timestamps
        texts = np.array([marker_text(value) for value in samples.flat], dtype=object).reshape(samples.shape)
        if self._levels and len(timestamps):
            codes = texts[:, 0]
            events = (codes != np.array([self._last, *codes[:-1]], dtype=object)) & (codes != "0")
            self._last = codes[-1]
            return texts[events], timestamps[events]
        return texts, timestamps
