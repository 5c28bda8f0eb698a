"""The spellings senders use for channel names, channel types and marker values."""

import re

from drivers.core.stream import ELECTRODE_TYPES

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_TYPE_WORDS = {
    **{word: word for word in ELECTRODE_TYPES},
    **dict.fromkeys(("heog", "veog"), "eog"),
    **dict.fromkeys(("trigger", "trig", "stim", "status", "markers", "digitalios"), "trigger"),
    **dict.fromkeys(("intensity", "raw", "nirsraw", "cwamplitude", "nirscwamplitude"), "intensity"),
    **dict.fromkeys(("od", "dod", "opticaldensity", "nirscwopticaldensity"), "od"),
    **dict.fromkeys(("hbo", "nirshbo", "nirscwhbo"), "hbo"),
    **dict.fromkeys(("hbr", "nirshbr", "nirscwhbr"), "hbr"),
    **dict.fromkeys(("misc", "aux", "bad", "counter", "nirsframe", "accel", "gyro", "resp", "analog"), "misc"),
}
_NOT_SCALP = (
    (re.compile(r"EOG"), "eog"),
    (re.compile(r"ECG|EKG"), "ecg"),
    (re.compile(r"EMG"), "emg"),
    (re.compile(r"^EXG? ?\d"), "exg"),
    (re.compile(r"^(STATUS|TRIG|STI\b|STIM|MARKER)"), "trigger"),
    (re.compile(r"^(AUX|ACC|GYR|RESP|COUNTER|BATTERY|GSR|TEMP)"), "misc"),
)


def channel_key(name: str) -> str:
    """Normalise a channel name for comparison: ``Fc3.``, ``FC3`` and ``EEG FC3-REF`` are one channel."""
    key = name.strip().strip(".").upper()
    key = re.sub(r"^EEG[ _:-]+(?=\S)", "", key)
    key = re.sub(r"(?<=\S)[ _-]+(REF|LE|AVG)$", "", key)
    return _OLD_NAMES.get(key, key)


def channel_type(word: str) -> str | None:
    """Translate a sender's word for a channel type, or give None for an unknown one."""
    word = re.sub(r"[^a-z]", "", word.lower())
    return _TYPE_WORDS.get(word) or _TYPE_WORDS.get(word.removeprefix("f"))


def electrode_type(name: str) -> str:
    """Guess a channel's type from its name, since files also call eye, muscle and trigger channels EEG."""
    key = channel_key(name)
    for pattern, type_name in _NOT_SCALP:
        if pattern.search(key):
            return type_name
    return "eeg"


def optode_name(prefix: str, text: str) -> str:
    """Give numbered optodes their usual name: ``3`` and ``s3`` are both ``S3``."""
    number = re.fullmatch(rf"(?i:{prefix})?(\d{{1,9}})(\.0*)?", text.strip())
    return f"{prefix}{int(number[1])}" if number else text.strip()


def marker_key(label: str) -> str:
    """Normalise a marker for comparison: ``1.0`` is ``1``, and runs of spaces are one space."""
    label = " ".join(label.split())
    whole = re.fullmatch(r"(-?\d+)\.0*", label)
    return whole[1] if whole else label


def marker_text(value: object) -> str:
    """Write a marker of any LSL format as text."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("cp1252", "replace")
    return marker_key(str(value))
