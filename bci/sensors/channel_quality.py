"""A stream's electrodes or optical pairs, as the operator sees and grades them."""

from contextlib import suppress

import numpy as np

from bci.errors import InputError
from bci.sensors.probe import probe_of
from decoders.fnirs.probe import Pair
from decoders.quality import Grade, grade_eeg, grade_light
from drivers.core.stream import Channel, StreamInfo
from drivers.core.stream_kinds import SIGNAL_KINDS

VERDICTS = {
    "good": "good",
    "flat": "flat",
    "saturated": "saturated",
    "noisy": "noisy",
    "mains": "mains hum",
    "coupling": "poor coupling",
}


class Sites:
    """``columns`` is (n_sites,) for EEG and (n_sites, n_inputs) for fNIRS. An undescribed probe has no ``pairs``."""

    def __init__(self, info: StreamInfo) -> None:
        self.info = info
        self.pairs: list[Pair] = []
        picked = [at for at, channel in enumerate(info.channels) if channel.type == "eeg" or info.kind != "eeg"]
        self.columns = np.array(picked, int)
        self.channels: list[Channel] = [info.channels[at] for at in picked]
        self.names = [channel.name for channel in self.channels]
        with suppress(InputError):
            if info.kind == "fnirs" and info.described:
                self.pairs, groups = probe_of(info)
                self.columns = np.array([[info.channels.index(channel) for channel in group] for group in groups])
                self.channels, self.names = [group[0] for group in groups], [pair.name for pair in self.pairs]
        self.n_samples = max(round(SIGNAL_KINDS[info.kind].quality_seconds * info.sfreq), 16)

    def grade(self, samples: np.ndarray) -> dict[str, Grade]:
        """From the end of ``samples`` (n_samples, n_channels); nothing if they are too few."""
        if len(samples) < self.n_samples // 2 or not self.names or not (self.pairs or self.info.kind == "eeg"):
            return {}
        recent, sfreq = samples[-self.n_samples :, self.columns], self.info.sfreq
        grades = grade_light(recent, sfreq, self.channels[0].type) if self.pairs else grade_eeg(recent, sfreq)
        return dict(zip(self.names, grades, strict=True))
