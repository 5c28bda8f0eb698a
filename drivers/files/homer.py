"""Reading Homer's .nirs files, with the MATLAB variables d (intensity), t (seconds), s (stimuli), SD and aux."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from drivers.channels.units import MILLIMETRES
from drivers.core.base import text_samples
from drivers.core.errors import SourceError
from drivers.core.recording import Recording, Stream, check_size
from drivers.core.stream import Channel, StreamInfo, optical_name, text_stream


def _millimetres_per_unit(probe: dict[str, Any], distances: np.ndarray, notes: list[str]) -> float:
    unit = str(probe.get("SpatialUnit", "")).strip().lower()
    if unit not in MILLIMETRES:  # older files name none, but a long pair's distance is either about 3 or about 30
        unit = "cm" if distances.max() < 8 else "mm"
        notes.append(f"The probe names no unit of length; its distances fit {unit}.")
    return MILLIMETRES[unit]


def _in_three_dimensions(point: np.ndarray) -> tuple[float, float, float]:
    x, y, z = [*point.tolist(), 0.0, 0.0][:3]
    return x, y, z


def _read_probe(probe: dict[str, Any], notes: list[str]) -> tuple[tuple[Channel, ...], dict[str, Any]]:
    """The channels that the variable SD describes, and the position of each of their optodes in mm."""
    measurements = np.atleast_2d(probe["MeasList"]).astype(int) - 1  # columns: source, detector, unused, wavelength
    if (measurements[:, [0, 1, 3]] < 0).any():
        raise ValueError("SD.MeasList must count from 1")
    source_positions = np.atleast_2d(probe["SrcPos"]).astype(float)[measurements[:, 0]]
    detector_positions = np.atleast_2d(probe["DetPos"]).astype(float)[measurements[:, 1]]
    distances = np.linalg.norm(source_positions - detector_positions, axis=1)
    scale = _millimetres_per_unit(probe, distances, notes)
    midpoints = np.zeros((len(measurements), 3))
    midpoints[:, : source_positions.shape[1]] = (source_positions + detector_positions) / 2 * scale
    channels = []
    optodes = {}
    for index, measurement in enumerate(measurements):
        source = f"S{measurement[0] + 1}"
        detector = f"D{measurement[1] + 1}"
        wavelength = float(np.atleast_1d(probe["Lambda"])[measurement[3]])
        channels.append(
            Channel(
                name=optical_name(source, detector, "intensity", wavelength),
                type="intensity",
                source=source,
                detector=detector,
                wavelength=wavelength,
                distance=float(distances[index] * scale) or None,
                position=_in_three_dimensions(midpoints[index]),
            )
        )
        optodes[source] = _in_three_dimensions(source_positions[index] * scale)
        optodes[detector] = _in_three_dimensions(detector_positions[index] * scale)
    return tuple(channels), optodes


def _markers(variables: dict[str, Any], times: np.ndarray) -> Stream:
    # 1 is an onset; Homer writes a negative value where the user has rejected one.
    is_active = np.asarray(variables.get("s", ())).reshape(len(times), -1) > 0  # (n_times, n_conditions)
    names = [str(name) for name in np.atleast_1d(variables.get("CondNames", ()))]
    if len(names) != is_active.shape[1]:
        names = [str(column + 1) for column in range(is_active.shape[1])]
    was_active = np.vstack((np.zeros_like(is_active[:1]), is_active[:-1]))
    rows, columns = np.nonzero(is_active & ~was_active)
    return Stream(text_stream("markers"), text_samples([names[column] for column in columns]), times[rows])


def _load_variables(path: Path) -> dict[str, Any]:
    try:
        check_size(path, sum(8 * int(np.prod(shape)) for _, shape, _ in whosmat(path, appendmat=False)))
        variables: dict[str, Any] = loadmat(path, simplify_cells=True, appendmat=False)
    except NotImplementedError:
        raise SourceError(f"'{path}' is a MATLAB 7.3 file. Save it with -v7, or export it as SNIRF.") from None
    for name in ("d", "t", "SD"):
        if name not in variables:
            raise SourceError(f"'{path}' lacks the variable '{name}' of a Homer recording. Check the file.")
    return variables


def read_homer(path: Path) -> Recording:
    """Read a .nirs file: its intensities, and any auxiliary signals and stimuli."""
    variables = _load_variables(path)
    notes: list[str] = []
    times = np.asarray(variables["t"], float).ravel()
    if len(times) < 2 or not (np.diff(times) > 0).all():
        raise ValueError("its times do not rise")
    sfreq = float(1 / np.median(np.diff(times)))
    channels, optodes = _read_probe(variables["SD"], notes)
    intensity = np.ascontiguousarray(variables["d"], float)
    if intensity.shape != (len(times), len(channels)):
        raise ValueError(f"d has shape {intensity.shape} for {len(times)} times and {len(channels)} channels")
    info = StreamInfo(name="fnirs", kind="fnirs", sfreq=sfreq, channels=channels, dtype="float64")
    streams = [Stream(info, intensity, times)]
    aux = np.asarray(variables.get("aux", ()), float)
    if aux.size and aux.ndim and len(aux) == len(times):
        aux = np.ascontiguousarray(aux.reshape(len(times), -1))
        aux_channels = tuple(Channel(name=f"aux{column + 1}") for column in range(aux.shape[1]))
        aux_info = StreamInfo(name="aux", kind="aux", sfreq=sfreq, channels=aux_channels, dtype="float64")
        streams.append(Stream(aux_info, aux, times))
    markers = _markers(variables, times)
    if len(markers.timestamps):
        streams.append(markers)
    return Recording(path, streams, notes, optodes=optodes)
