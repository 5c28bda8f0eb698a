"""Scalp over brain by other routes than the simulator's: a numerical solution, and a probe with planted signals."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.signal import butter, sosfilt
from scipy.sparse.linalg import splu
from scipy.special import gammainc

from drivers.channels.frequency_domain import as_type
from drivers.core.recording import Stream
from drivers.core.stream import Channel, StreamInfo, optical_name
from tests.support.builders import marker_stream

SFREQ = 5.0
_WAVELENGTHS = (690.0, 830.0)
_DENSITY = np.array([[0.0125, 0.092], [0.038, 0.027]])  # per µM of HbO and HbR over 30 mm, a row for each wavelength
_SCALP_LAG = -5.0  # degrees per unit of optical density


def numerical_paths(distances, top, brain, thickness, mhz, step=0.5):
    """The complex path lengths (2, n_distances) in the top layer and the brain, from finite volumes in a cylinder.

    A tissue is (absorption, scattering) in 1/mm. The top layer goes on to the extrapolated boundary, and the source
    lies one scattering length deep. The light's change with a layer's absorption is a second solution of that system.
    """
    radii = (np.arange(int(70 / step)) + 0.5) * step
    boundary = 5.9 / (3 * top[1])
    n_outside = round(boundary / step)
    depths = (np.arange(-n_outside, int(50 / step)) + 0.5) * step
    is_top = depths < thickness
    absorption, scattering = np.where(is_top[:, None], top, brain).T
    diffusion = 1 / (3 * scattering)

    def chain(conductances):
        """The matrix of a row of cells with these conductances between them, and at its two ends."""
        inner = conductances[1:-1]
        return sparse.diags([-inner, conductances[:-1] + conductances[1:], -inner], [-1, 0, 1], format="csr")

    between = 2 / (1 / diffusion[1:] + 1 / diffusion[:-1]) / step
    surface = diffusion[0] / (boundary + depths[0])
    loss = absorption - 2j * np.pi * mhz / 214_000
    in_depth = sparse.diags(loss) + chain(np.r_[surface, between, 0]) / step
    in_radius = sparse.diags(1 / radii) @ chain(np.arange(len(radii) + 1.0)) / step
    matrix = sparse.kron(in_depth, sparse.eye(len(radii))) + sparse.kron(sparse.diags(diffusion), in_radius)
    solver = splu(sparse.csc_matrix(matrix))

    source = np.zeros((len(depths), len(radii)), complex)
    source[:, 0] = np.maximum(1 - np.abs(depths - 1 / top[1]) / step, 0)
    fluence = solver.solve(source.ravel()).reshape(source.shape)
    at_surface = slice(n_outside - 1, n_outside + 1)
    paths = []
    for layer in (is_top, ~is_top):
        lost = solver.solve((fluence * layer[:, None]).ravel()).reshape(source.shape)
        ratio = lost[at_surface].sum(axis=0) / fluence[at_surface].sum(axis=0)
        paths.append(np.interp(distances, radii, ratio).conjugate())
    return np.array(paths)


def _slow(rng, n_samples, n_series):
    series = sosfilt(butter(2, 0.1, fs=SFREQ, output="sos"), rng.normal(size=(n_samples, n_series)), axis=0)
    return series / series.std(axis=0)


def _probe(n_long, n_short):
    amplitudes = [
        Channel(
            name=optical_name(f"S{number}", f"D{number}", "intensity", nm),
            type="intensity",
            source=f"S{number}",
            detector=f"D{number}",
            wavelength=nm,
            distance=30.0 if number <= n_long else 8.0,
        )
        for number in range(1, n_long + n_short + 1)
        for nm in _WAVELENGTHS
    ]
    channels = (*amplitudes, *(as_type(channel, "phase") for channel in amplitudes))
    return StreamInfo(name="light", kind="fnirs", sfreq=SFREQ, dtype="float64", channels=channels)


def planted_layers(n_trials, seed, *, n_long=4, n_short=0, response=0.7, scalp=0.8, brain_lag=-15.0, noise=0.25):
    """Streams of amplitudes, then phases, and of the cues a and b, to which every other long pair responds more.

    The scalp under each pair has a signal of its own of ``scalp`` µM, and one that all share and that follows the task.
    ``brain_lag`` is in degrees per unit of optical density, and the phases' white ``noise`` in degrees.
    """
    rng = np.random.default_rng(seed)
    n_pairs = n_long + n_short
    onsets = 24 + 22.0 * np.arange(n_trials)
    labels = rng.permutation(n_trials) % 2
    times = np.arange(0, onsets[-1] + 16, 1 / SFREQ)

    brain = 0.2 * response * _slow(rng, len(times), n_pairs)
    shared = 0.5 * _slow(rng, len(times), 1)
    for onset, label in zip(onsets, labels, strict=True):
        course = gammainc(6, np.maximum(times - onset, 0)) - gammainc(6, np.maximum(times - onset - 10, 0))
        brain += response * rng.gamma(8, 1 / 8) * np.outer(course, np.where(np.arange(n_pairs) % 2 == label, 1, 0.3))
        shared += 0.3 * rng.gamma(2, 1 / 2) * course[:, None]
    brain[:, n_long:] = 0
    scalp_hbo = scalp * (shared + _slow(rng, len(times), n_pairs)) + 0.3 * np.sin(7 * times)[:, None]
    scalp_hbr = 0.1 * scalp_hbo + 0.3 * scalp * _slow(rng, len(times), n_pairs)

    in_brain = np.stack((brain, -0.3 * brain), axis=2) @ _DENSITY.T
    in_scalp = np.stack((scalp_hbo, scalp_hbr), axis=2) @ _DENSITY.T
    in_scalp[:, n_long:] *= 8 / 30
    amplitudes = np.exp(-in_brain - in_scalp + rng.normal(0, 1e-3, in_brain.shape))
    offsets = rng.uniform(0, 360, (n_pairs, 2))
    offsets[0] = 0  # so that it wraps back and forth
    phases = offsets + brain_lag * in_brain + _SCALP_LAG * in_scalp + rng.normal(0, noise, in_brain.shape)
    samples = np.hstack((amplitudes.reshape(len(times), -1), phases.reshape(len(times), -1) % 360))
    return [Stream(_probe(n_long, n_short), samples, times), marker_stream(["ab"[label] for label in labels], onsets)]


def with_phases(stream, change):
    """A copy of the stream, whose phases (n_samples, n_phases) have gone through the function ``change``."""
    is_phase = [channel.type == "phase" for channel in stream.info.channels]
    samples = stream.samples.copy()
    samples[:, is_phase] = change(samples[:, is_phase])
    return replace(stream, samples=samples)


def without_channels(stream, is_unwanted):
    """A copy of the stream without the channels of which ``is_unwanted`` is true."""
    kept = [column for column, channel in enumerate(stream.info.channels) if not is_unwanted(channel)]
    info = replace(stream.info, channels=tuple(stream.info.channels[column] for column in kept))
    return replace(stream, info=info, samples=stream.samples[:, kept])
