"""Homer's .nirs files: MATLAB variables d (light), t (seconds), s (stimuli), SD (probe) and aux."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from drivers.channels.units import MILLIMETRES
from drivers.core.base import text_samples
from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import Channel, StreamInfo, optical_name, text_stream


def _probe(probe: dict[str, Any], notes: list[str]) -> tuple[tuple[Channel, ...], dict[str, Any]]:
    """The channels, and where their optodes are."""
    rows = np.atleast_2d(probe["MeasList"]).astype(int) - 1  # source, detector, unused, wavelength
    if (rows[:, [0, 1, 3]] < 0).any():
        raise ValueError("SD.MeasList must count from 1")
    sources = np.atleast_2d(probe["SrcPos"]).astype(float)[rows[:, 0]]
    detectors = np.atleast_2d(probe["DetPos"]).astype(float)[rows[:, 1]]
    distances = np.linalg.norm(sources - detectors, axis=1)
    unit = str(probe.get("SpatialUnit", "")).strip().lower()
    if unit not in MILLIMETRES:  # older files name none; a long pair spans 3 cm or 30 mm, never both
        unit = "cm" if distances.max() < 8 else "mm"
        notes.append(f"The probe names no unit of length; its distances fit {unit}.")
    middles = np.zeros((len(rows), 3))
    middles[:, : sources.shape[1]] = (sources + detectors) / 2 * MILLIMETRES[unit]
    channels = []
    for row, distance, (x, y, z) in zip(rows, distances * MILLIMETRES[unit], middles.tolist(), strict=True):
        source, detector = f"S{row[0] + 1}", f"D{row[1] + 1}"
        wavelength = float(np.atleast_1d(probe["Lambda"])[row[3]])
        channels.append(
            Channel(
                name=optical_name(source, detector, "intensity", wavelength),
                type="intensity",
                source=source,
                detector=detector,
                wavelength=wavelength,
                distance=float(distance) or None,
                position=(x, y, z),
            )
        )
    optodes = {}
    for channel, source, detector in zip(channels, sources, detectors, strict=True):
        for name, place in ((channel.source, source), (channel.detector, detector)):
            optodes[name] = (*(place * MILLIMETRES[unit]).tolist(), 0.0)[:3]
    return tuple(channels), optodes


def _markers(content: dict[str, Any], times: np.ndarray) -> Stream:
    # 1 is an onset; Homer writes a negative value where the user has rejected one.
    active = np.asarray(content.get("s", ())).reshape(len(times), -1) > 0
    names = [str(name) for name in np.atleast_1d(content.get("CondNames", ()))]
    if len(names) != active.shape[1]:
        names = [str(column + 1) for column in range(active.shape[1])]
    rows, columns = np.nonzero(active & ~np.vstack((np.zeros_like(active[:1]), active[:-1])))
    return Stream(text_stream("markers"), text_samples([names[column] for column in columns]), times[rows])


def read_homer(path: Path) -> Recording:
    try:
        check_size(path, sum(8 * int(np.prod(shape)) for _, shape, _ in whosmat(path, appendmat=False)))
        content = loadmat(path, simplify_cells=True, appendmat=False)
    except NotImplementedError:
        raise SourceError(f"'{path}' is a MATLAB 7.3 file. Save it with -v7, or export it as SNIRF.") from None
    if missing := [name for name in ("d", "t", "SD") if name not in content]:
        raise SourceError(f"'{path}' lacks the variable '{missing[0]}' of a Homer recording. Check the file.")
    notes: list[str] = []
    times = np.asarray(content["t"], float).ravel()
    if len(times) < 2 or not (np.diff(times) > 0).all():
        raise ValueError("its times do not rise")
    sfreq = float(1 / np.median(np.diff(times)))
    channels, optodes = _probe(content["SD"], notes)
    light = np.ascontiguousarray(content["d"], float)
    if light.shape != (len(times), len(channels)):
        raise ValueError(f"d has shape {light.shape} for {len(times)} times and {len(channels)} channels")
    info = StreamInfo(name="fnirs", kind="fnirs", sfreq=sfreq, channels=channels, dtype="float64")
    streams = [Stream(info, light, times)]
    aux = np.asarray(content.get("aux", ()), float)
    if aux.size and aux.ndim and len(aux) == len(times):
        aux = np.ascontiguousarray(aux.reshape(len(times), -1))
        extras = tuple(Channel(name=f"aux{column + 1}") for column in range(aux.shape[1]))
        info = StreamInfo(name="aux", kind="aux", sfreq=sfreq, channels=extras, dtype="float64")
        streams.append(Stream(info, aux, times))
    markers = _markers(content, times)
    return Recording(path, [*streams, markers] if len(markers.timestamps) else streams, notes, optodes=optodes)
