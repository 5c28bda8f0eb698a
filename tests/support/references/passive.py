"""Responses planted in EEG around spoken commands, and the log that a session would have kept of those."""

import json
from pathlib import Path

import numpy as np
from scipy.signal import butter, sosfiltfilt

from bci.assessment.command_following import assess_days
from bci.assessment.days import day_of
from bci.assessment.recordings import with_statements
from bci.training.dataset import Dataset
from decoders.core.settings import Settings
from drivers.core.recording import Recording, Stream
from drivers.xdf.layout import LOG
from tests.support.builders import marker_stream

COMMANDS = ("hand", "relax")
CAP = [
    "Fp1",
    "Fp2",
    "F7",
    "F3",
    "Fz",
    "F4",
    "F8",
    "T7",
    "C3",
    "Cz",
    "C4",
    "T8",
    "P7",
    "P3",
    "Pz",
    "P4",
    "P8",
    "O1",
    "O2",
]


def course(times, onsets, ends, decay=0.0):
    """1 from each onset to its end, and then falling in a straight line to 0 over ``decay`` seconds."""
    level = np.zeros(len(times))
    for onset, end in zip(onsets, ends, strict=True):
        level = np.maximum(level, np.interp(times, [onset, end, end + decay + 1e-9], [1, 1, 0], left=0))
    return level


def with_fall(eeg, share, channels=slice(None), band=(8, 30)):
    """The EEG with the amplitude in a band lowered by ``share`` (n_samples,) on some channels."""
    samples = eeg.samples.astype(np.float64)
    sos = butter(4, band, "bandpass", fs=eeg.info.sfreq, output="sos")
    samples[:, channels] -= share[:, None] * sosfiltfilt(sos, samples[:, channels], axis=0)
    return Stream(eeg.info, samples.astype(eeg.samples.dtype), eeg.timestamps)


def commanded(signals, onsets, labels, task_seconds, sounds=None, blocks=None):
    """A recording of commands, each followed by "stop".

    With ``sounds``, which has each trial's wording, seconds and loudness, it has a session's log too.
    """
    markers = np.column_stack((np.array(COMMANDS)[labels], ["stop"] * len(labels))).ravel().tolist()
    streams = [*signals, marker_stream(markers, np.column_stack((onsets, onsets + task_seconds)).ravel())]
    if sounds is None:
        return Recording(Path("planted"), streams)
    events = []
    for trial, (onset, sound) in enumerate(zip(onsets.tolist(), sounds, strict=True)):
        block = 0 if blocks is None else int(blocks[trial])
        row = {"loop": "commands", "block": block, "trial": trial, "onset": onset, "seconds": task_seconds + 0.2}
        events.append({"event": "trial", "row": row})
        for time, (wording, seconds, loudness_db) in ((onset, sound), (onset + task_seconds, ("Stop.", 0.4, -26))):
            played = {"onset": time, "wording": wording, "seconds": seconds, "loudness_db": loudness_db}
            events.append({"event": "played", "is_estimate": False} | played)
    log = marker_stream(map(json.dumps, events), np.zeros(len(events)), LOG)
    return Recording(Path("planted"), [*streams, log], version=1)


def assessed(recordings, window=(0.5, 3.5), prompt_seconds=None, permutations=200, **more):
    """The assessment of recordings that are in memory."""
    settings = Settings(window=window, reject="none", **more)
    day = day_of("Today", Dataset(recordings, ",".join(COMMANDS), settings), settings, [], prompt_seconds)
    return with_statements(assess_days([day], permutations, 0.05) | {"notes": []}, [day], settings)


def kinds_of(result):
    """The kinds of a result's qualifications."""
    return [each["kind"] for each in result["qualifications"]]
