"""A stream's electrodes or optical pairs, as the operator sees and grades them."""

from contextlib import suppress

import numpy as np

from bci.errors import InputError
from bci.sensors.decoder_use import DecoderUse
from bci.sensors.probe import probe_of
from decoders.fnirs.probe import Pair
from decoders.quality import Grade, grade_eeg, grade_fnirs
from drivers.core.stream import Channel, StreamInfo
from drivers.core.stream_kinds import SIGNAL_KINDS

# What the operator is told for each verdict of a grade.
VERDICTS = {
    "good": "good",
    "flat": "flat",
    "saturated": "saturated",
    "noisy": "noisy",
    "dark": "dark",
    "mains": "mains hum",
    "coupling": "poor coupling",
}
_USUAL_DISTANCE = 30.0  # mm, for a pair that has none


class Sites:
    """The places on the head where a stream measures: its EEG electrodes, or its fNIRS source-detector pairs.

    An fNIRS stream that does not describe its probe has no ``pairs``, and each of its channels is a site.
    """

    names: list[str]
    columns: np.ndarray  # of the samples: (n_sites, n_inputs) for pairs, and otherwise (n_sites,)
    channels: list[Channel]  # one for each site: of a pair, its first
    pairs: list[Pair]
    n_samples: int  # from which a grade is made

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self.n_samples = max(round(SIGNAL_KINDS[info.kind].quality_seconds * info.sfreq), 16)
        self._use_channels()
        if info.kind == "fnirs" and info.described:
            with suppress(InputError):
                self._use_pairs()

    def _use_channels(self) -> None:
        channels = self.info.channels
        columns = list(range(len(channels)))
        if self.info.kind == "eeg":
            columns = [column for column in columns if channels[column].type == "eeg"]
        self.pairs = []
        self.columns = np.array(columns, int)
        self.channels = [channels[column] for column in columns]
        self.names = [channel.name for channel in self.channels]

    def _use_pairs(self) -> None:
        self.pairs, groups = probe_of(self.info)
        columns = []
        for group in groups:
            columns.append([self.info.channels.index(channel) for channel in group])
        self.columns = np.array(columns)
        self.channels = [group[0] for group in groups]
        self.names = [pair.name for pair in self.pairs]

    @property
    def unit(self) -> str:
        """What the sites are called in a message."""
        return "pairs" if self.pairs else "channels"

    def grade(self, samples: np.ndarray, use: DecoderUse | None = None) -> dict[str, Grade]:
        """Grade each site, by name, from the end of ``samples`` (n_samples, n_channels), for a decoder's ``use``.

        There are no grades if the samples are too few, or for fNIRS without pairs.
        """
        if len(samples) < self.n_samples // 2 or not self.names:
            return {}
        use = use or DecoderUse()
        recent = samples[-self.n_samples :, self.columns]
        if self.pairs:
            distances = np.array([pair.distance or _USUAL_DISTANCE for pair in self.pairs])
            grades = grade_fnirs(recent, self.info.sfreq, self.channels[0].type, distances)
        elif self.info.kind == "eeg":
            filters = None if use.filters is None else [np.array(sos) for sos in use.filters]
            grades = grade_eeg(recent, self.info.sfreq, filters)
        else:
            return {}
        return {
            name: grade if use.includes(name) else grade._replace(matters=False)
            for name, grade in zip(self.names, grades, strict=True)
        }
