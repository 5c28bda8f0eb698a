"""Converting a signal to an ``mne.io.Raw``, and writing that as FIF."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np

from drivers.channels.labels import channel_key
from drivers.core.errors import SourceError
from drivers.core.recording import MAX_BYTES
from drivers.core.stream import ELECTRODE_TYPES, Channel
from drivers.export.probe import Probe, probe_of
from drivers.export.signal import Signal
from drivers.export.text import NOT_ASCII, NOT_IN_MNE, fit_code, fit_labels, fit_names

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


class _UnloadedRaw(mne.io.BaseRaw):
    """An ``mne.io.Raw`` that reads its values when MNE asks for them, as MNE's own readers of files do."""

    def __init__(self, info: Any, n_rows: int, read: Callable[[slice], np.ndarray]) -> None:
        super().__init__(info, last_samps=[n_rows - 1], raw_extras=[{"read": read}])

    def _read_segment_file(
        self, data: np.ndarray, idx: Any, fi: int, start: int, stop: int, cals: Any, mult: Any
    ) -> None:
        data[:] = self._raw_extras[fi]["read"](slice(start, stop))[idx]  # there is no calibration or projection


def _locate_pair(loc: np.ndarray, channel: Channel, probe: Probe) -> None:
    """Fill in MNE's ``loc`` array for an optical channel: midpoint, source and detector in metres, then wavelength.

    MNE stores the optodes with each channel, so its distance can be exact even where no layout fits all pairs.
    """
    source, detector = probe.optode_positions(channel)
    if channel.distance:
        midpoint = (source + detector) / 2
        half = (detector - source) / 2
        half *= channel.distance / 2 / np.linalg.norm(half)
        loc[:9] = np.r_[midpoint, midpoint - half, midpoint + half] / 1000
    if channel.wavelength:
        loc[9] = round(channel.wavelength)  # it has to be the one in the name


def _locate_electrodes(info: Any, signal: Signal) -> None:
    """Give the electrodes the recording's positions if those can be on a head, or else the 10-05 template's."""
    scalp = [index for index, channel in enumerate(signal.channels) if channel.type == "eeg"]
    recorded = {}  # metres
    for index in scalp:
        if signal.channels[index].position:
            recorded[info.ch_names[index]] = np.array(signal.channels[index].position) / 1000
    fits_a_head = all(0.04 < np.linalg.norm(position) < 0.2 for position in recorded.values())
    if 2 * len(recorded) > len(scalp) and fits_a_head:
        info.set_montage(mne.channels.make_dig_montage(recorded, coord_frame="head"), on_missing="ignore")
        return
    template_name = "colin27_1005" if "colin27_1005" in mne.channels.get_builtin_montages() else "standard_1005"
    template = mne.channels.make_standard_montage(template_name).get_positions()
    by_key = {channel_key(name): position for name, position in template["ch_pos"].items()}
    standard = {}
    for index in signal.standard:
        key = channel_key(signal.channels[index].name)
        if key in by_key:
            standard[info.ch_names[index]] = by_key[key]
    if standard:
        template["ch_pos"] = standard
        info.set_montage(mne.channels.make_dig_montage(**template), on_missing="ignore")


def _unloaded_raw(signal: Signal, notes: list[str], *, for_fif: bool) -> Any:
    """Make an ``mne.io.Raw`` of a signal, in MNE's units, without reading its values.

    ``for_fif`` rewrites the names and labels that a FIF file cannot hold.
    """
    probe = probe_of(signal, notes)
    optical = {*probe.channel_groups[0], *probe.frequency_domain} if probe else set()
    if probe and len(probe.channel_groups) > 1:
        notes.append("MNE takes one kind of fNIRS at a time, so what is derived from the first has the type misc.")
    names = []
    types = []
    factors = np.empty((len(signal.channels), 1))
    for index, channel in enumerate(signal.channels):
        keeps_type = index in optical or channel.type in (*ELECTRODE_TYPES, "trigger")
        mne_type, factor = _TYPES.get(channel.type, _MISC) if keeps_type else _MISC
        factors[index] = factor
        names.append(probe.channel_name(channel) if probe and index in optical else channel.name)
        types.append(mne_type)
    names = fit_names(names, NOT_ASCII if for_fif else NOT_IN_MNE, notes)
    events = fit_labels(signal.events, _NOT_IN_FIF if for_fif else NOT_IN_MNE, notes)
    with mne.use_log_level("error"):
        info = mne.create_info(names, signal.sfreq, types)
        info["bads"] = [names[index] for index in signal.bads]
        if signal.participant:
            code = fit_code(signal.participant, _NOT_IN_FIF if for_fif else NOT_IN_MNE, notes)
            info["subject_info"] = {"his_id": code}
        if "eeg" in types:
            _locate_electrodes(info, signal)
        if probe:
            for index in optical:
                _locate_pair(info["chs"][index]["loc"], signal.channels[index], probe)
        raw = _UnloadedRaw(info, signal.n_rows, lambda rows: signal.read(rows) * factors)
        annotations = None
        if events:
            onsets, durations, labels = zip(*events, strict=True)
            annotations = mne.Annotations(onsets, durations, labels)
        return raw.set_annotations(annotations)


def as_raw(signal: Signal, notes: list[str]) -> Any:
    """Load a signal as an ``mne.io.RawArray``, in MNE's units."""
    n_bytes = 8 * len(signal.channels) * signal.n_rows
    if n_bytes > 2 * MAX_BYTES:
        raise SourceError(
            f"The signal would take {n_bytes / 2**30:.1f} GB of memory; the limit is {2 * MAX_BYTES >> 30} GB. "
            "Export it to FIF, which MNE can read in parts."
        )
    unloaded = _unloaded_raw(signal, notes, for_fif=False)
    values = np.empty((len(signal.channels), signal.n_rows))
    with mne.use_log_level("error"):
        for block in signal.blocks():
            values[:, block] = unloaded.get_data(start=block.start, stop=block.stop)
        return mne.io.RawArray(values, unloaded.info).set_annotations(unloaded.annotations)


def write_fif(path: Path, signal: Signal, notes: list[str]) -> None:
    """Write a signal as FIF, in double precision. Beyond 2 GB, MNE continues in ``name-1.fif`` and so on."""
    _unloaded_raw(signal, notes, for_fif=True).save(path, fmt="double", verbose="error")
