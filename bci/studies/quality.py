"""The quality of a session's signals, graded as in the console, at times spread over its recordings."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from bci.recordings.log import exclusions
from bci.sensors.channel_quality import VERDICTS, Sites
from drivers.core.recording import Recording
from drivers.core.stream_kinds import SIGNAL_KINDS

_N_CHECKS = 16  # in a session
_MOST_FAULTY = 0.25  # the share of its checks that a good site may fail


def _verdicts(recordings: Sequence[Recording], kind: str) -> dict[str, list[str]]:
    """The verdict of each check of each electrode or pair, by its name. Longer recordings get more checks."""
    streams = [stream for recording in recordings for stream in recording.streams if stream.info.kind == kind]
    seconds = [len(stream.timestamps) / stream.info.sfreq for stream in streams]
    verdicts: dict[str, list[str]] = {}
    for stream, length in zip(streams, seconds, strict=True):
        sites = Sites(stream.info)
        n_fitting = len(stream.timestamps) // sites.n_samples
        if not n_fitting:
            continue
        n_checks = min(round(_N_CHECKS * length / sum(seconds)), n_fitting)
        for share in (np.arange(n_checks) + 0.5) / max(n_checks, 1):
            start = round(share * (len(stream.timestamps) - sites.n_samples))
            for name, grade in sites.grade(stream.samples[start : start + sites.n_samples]).items():
                verdicts.setdefault(name, []).append(grade.verdict)
    return verdicts


def quality_of(recordings: Sequence[Recording]) -> dict[str, dict[str, Any]]:
    """For each kind of signal that can be graded: its number of sites, how many are good, and the others' faults."""
    dropped = {name for recording in recordings for name in exclusions(recording)}
    quality = {}
    for kind in SIGNAL_KINDS:
        by_site = _verdicts(recordings, kind)
        faults = {}
        for name, verdicts in by_site.items():
            failed = Counter(verdict for verdict in verdicts if verdict != "good")
            if name in dropped:
                faults[name] = "dropped"
            elif failed.total() > _MOST_FAULTY * len(verdicts):
                faults[name] = VERDICTS[failed.most_common(1)[0][0]]
        if by_site:
            quality[kind] = {"n_sites": len(by_site), "n_good": len(by_site) - len(faults), "faults": faults}
    return quality
