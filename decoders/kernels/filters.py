"""Causal filtering of many series at once, each with its own second-order sections."""

import numpy as np

from decoders.kernels.jit import kernel


def design_bandpass(band: tuple[float, float], sfreq: float, order: int) -> np.ndarray:
    """A Butterworth band-pass for ``band`` in Hz, as second-order sections (n_sections, 6) in SciPy's layout.

    They are those of ``scipy.signal.butter``, whose import alone would take a fifth of a training's time.
    """
    if not 0 < band[0] < band[1] < sfreq / 2:
        raise ValueError(f"a band must rise from over 0 to under {sfreq / 2:g} Hz, got {band[0]:g} to {band[1]:g}")
    low, high = np.tan(np.pi * np.array(band) / sfreq)  # warped for the bilinear transform
    pole_pairs = []
    for step in range(order - 1, -1, -2):  # the low-pass prototype's poles on one side of the real axis, or on it
        shifted = -np.exp(0.5j * np.pi * step / order) * (high - low) / 2
        analogue = shifted + np.array([1, -1]) * np.sqrt(shifted**2 - low * high)
        poles = (1 + analogue) / (1 - analogue)
        pole_pairs += [np.array([pole, pole.conjugate()]) for pole in poles] if step else [poles]

    # The poles nearest to the unit circle have the first choice of the zeros, and come last.
    zeros = [1.0, -1.0] * order
    sections: list[list[float]] = []
    gain = 1.0
    for poles in sorted(pole_pairs, key=lambda poles: -np.abs(poles).max()):
        zeros.sort(reverse=bool(poles[np.abs(poles).argmax()].real < 0))
        first = zeros.pop()
        second = zeros.pop()
        sections.insert(0, [1, -first - second, first * second, 1, -poles.sum().real, poles.prod().real])
        gain *= (high - low) * (1 + poles).prod().real / 4
    sos = np.array(sections)
    sos[0, :3] *= gain
    return sos


def is_stable(sos: np.ndarray) -> bool:
    """Whether sections (..., 6) are normalised and have both poles inside the unit circle."""
    a0 = sos[..., 3]
    a1 = sos[..., 4]
    a2 = sos[..., 5]
    return bool(((a0 == 1) & (np.abs(a2) < 1) & (np.abs(a1) < 1 + a2)).all())


def side_by_side(sos: np.ndarray, n_series: int) -> np.ndarray:
    """Repeat each of the filters ``sos`` (n_filters, n_sections, 6) for ``n_series``, as ``filter_rows`` takes them.

    The result is (n_sections, 6, n_filters × n_series).
    """
    return np.ascontiguousarray(np.repeat(sos, n_series, axis=0).transpose(1, 2, 0))


@kernel
def filter_rows(sos: np.ndarray, state: np.ndarray, rows: np.ndarray) -> None:
    """Filter ``rows`` (n_samples, n_series) in place, in transposed direct form II.

    ``sos`` is (n_sections, 6, n_series) and ``state`` (n_sections, 2, n_series). The inner loop runs
    over series, which do not depend on each other, so it vectorises without reordering any sum.
    """
    for s in range(sos.shape[0]):
        b0 = sos[s, 0]
        b1 = sos[s, 1]
        b2 = sos[s, 2]
        a1 = sos[s, 4]
        a2 = sos[s, 5]
        z0 = state[s, 0]
        z1 = state[s, 1]
        for t in range(rows.shape[0]):
            for k in range(rows.shape[1]):
                x = rows[t, k]
                y = b0[k] * x + z0[k]
                z0[k] = b1[k] * x - a1[k] * y + z1[k]
                z1[k] = b2[k] * x - a2[k] * y
                rows[t, k] = y


def filter_from_rest(sos: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Band-pass ``samples`` (n_samples, n_series) as if each had always had its first value."""
    rows = np.ascontiguousarray(samples - samples[0], np.float64)
    n_series = rows.shape[1]
    filter_rows(side_by_side(sos[None], n_series), np.zeros((len(sos), 2, n_series)), rows)
    return rows
