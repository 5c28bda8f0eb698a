"""A signal as ``mne.io.Raw``, and as FIF."""

from pathlib import Path
from typing import Any

import mne
import numpy as np

from drivers.channels.labels import channel_key
from drivers.core.stream import ELECTRODE_TYPES, Channel
from drivers.export.probe import Probe, probe_of
from drivers.export.signal import Signal
from drivers.export.text import NEVER, NOT_ASCII, fit_labels, fit_names

# MNE's type, and the factor to its unit.
_TYPES = {
    **{name: (name, 1e-6) for name in ("eeg", "eog", "ecg", "emg", "hbo", "hbr")},
    "exg": ("bio", 1e-6),
    "intensity": ("fnirs_cw_amplitude", 1.0),
    "od": ("fnirs_od", 1.0),
    "ac": ("fnirs_fd_ac_amplitude", 1.0),
    "phase": ("fnirs_fd_phase", np.pi / 180),
    "trigger": ("stim", 1.0),
}
_MISC = ("misc", 1.0)
# FIF's text is Latin-1, and MNE saves no samples under a BAD_ACQ_SKIP.
_NOT_IN_FIF = r"[^\x01-\xff]|(?i:(?<=^bad)_(?=acq_skip))"


def _locate_pair(loc: np.ndarray, channel: Channel, probe: Probe) -> None:
    """MNE keeps each channel's optodes apart, so its distance is right even where no layout fits them all."""
    source, detector = probe.ends(channel)
    if channel.distance:
        middle, half = (source + detector) / 2, (detector - source) / 2
        half *= channel.distance / 2 / np.linalg.norm(half)
        loc[:9] = np.r_[middle, middle - half, middle + half] / 1000
    if channel.wavelength:
        loc[9] = round(channel.wavelength)  # it has to be the one in the name


def _locate_electrodes(info: Any, signal: Signal) -> None:
    """The recording's own positions if they can be those of a head, or else the template's."""
    scalp = [at for at, channel in enumerate(signal.channels) if channel.type == "eeg"]
    own = {info.ch_names[at]: np.array(place) / 1000 for at in scalp if (place := signal.channels[at].position)}
    if 2 * len(own) > len(scalp) and all(0.04 < np.linalg.norm(place) < 0.2 for place in own.values()):
        info.set_montage(mne.channels.make_dig_montage(own, coord_frame="head"), on_missing="ignore")
        return
    name = "colin27_1005" if "colin27_1005" in mne.channels.get_builtin_montages() else "standard_1005"
    template = mne.channels.make_standard_montage(name).get_positions()
    places = {channel_key(key): place for key, place in template["ch_pos"].items()}
    keys = {info.ch_names[at]: channel_key(signal.channels[at].name) for at in signal.standard}
    if found := {name: places[key] for name, key in keys.items() if key in places}:
        info.set_montage(mne.channels.make_dig_montage(**template | {"ch_pos": found}), on_missing="ignore")


def as_raw(signal: Signal, notes: list[str], *, for_fif: bool = False) -> Any:
    """It takes over the signal's values."""
    probe = probe_of(signal, notes)
    optical = {*probe.families[0], *probe.modulated} if probe else set()
    if probe and len(probe.families) > 1:
        notes.append("MNE takes one kind of fNIRS at a time, so what is derived from the first has the type misc.")
    names, types = [], []
    for at, channel in enumerate(signal.channels):
        is_typed = at in optical or channel.type in (*ELECTRODE_TYPES, "trigger")
        mne_type, factor = _TYPES.get(channel.type, _MISC) if is_typed else _MISC
        signal.values[at] *= factor
        names.append(probe.name(channel) if probe and at in optical else channel.name)
        types.append(mne_type)
    names = fit_names(names, NOT_ASCII if for_fif else NEVER, notes)
    events = fit_labels(signal.events, _NOT_IN_FIF if for_fif else NEVER, notes)
    with mne.use_log_level("error"):
        info = mne.create_info(names, signal.sfreq, types)
        info["bads"] = [names[at] for at in signal.bads]
        if "eeg" in types:
            _locate_electrodes(info, signal)
        for at in optical:
            assert probe
            _locate_pair(info["chs"][at]["loc"], signal.channels[at], probe)
        raw = mne.io.RawArray(signal.values, info)
        return raw.set_annotations(mne.Annotations(*zip(*events, strict=True)) if events else None)


def write_fif(path: Path, signal: Signal, notes: list[str]) -> None:
    """Over 2 GB, MNE goes on in ``name-1.fif`` and so on."""
    as_raw(signal, notes, for_fif=True).save(path, fmt="double", verbose="error")
