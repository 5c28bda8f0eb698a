"""The simulated EEG cap: its electrodes, and how sources reach them."""

import numpy as np

SFREQ = 256.0
# A flat head: x runs to the right ear, y to the nose, and the line through T7, Fpz and T8 is radius 1.
ELECTRODES = {
    "Fp1": (-0.31, 0.95), "Fp2": (0.31, 0.95), "F7": (-0.81, 0.59), "F3": (-0.41, 0.52), "Fz": (0.0, 0.5),
    "F4": (0.41, 0.52), "F8": (0.81, 0.59), "FC5": (-0.72, 0.28), "FC3": (-0.48, 0.26), "FC1": (-0.24, 0.25),
    "FC2": (0.24, 0.25), "FC4": (0.48, 0.26), "FC6": (0.72, 0.28), "T7": (-1.0, 0.0), "C3": (-0.5, 0.0),
    "C1": (-0.25, 0.0), "Cz": (0.0, 0.0), "C2": (0.25, 0.0), "C4": (0.5, 0.0), "T8": (1.0, 0.0),
    "CP5": (-0.72, -0.28), "CP3": (-0.48, -0.26), "CP1": (-0.24, -0.25), "CP2": (0.24, -0.25),
    "CP4": (0.48, -0.26), "CP6": (0.72, -0.28), "P3": (-0.41, -0.52), "Pz": (0.0, -0.5), "P4": (0.41, -0.52),
    "O1": (-0.31, -0.95), "Oz": (0.0, -1.0), "O2": (0.31, -0.95),
}  # fmt: skip
POSITIONS = np.array(list(ELECTRODES.values()))
N_CHANNELS = len(ELECTRODES)
MAINS_HZ = 50


def topographies(centres: np.ndarray, width: float) -> np.ndarray:
    """Return the weights (n_sources, n_channels) with which sources at ``centres`` (n_sources, 2) reach the scalp."""
    squared_distances = ((centres[:, None] - POSITIONS) ** 2).sum(axis=2)
    return (1 + squared_distances / width**2) ** -1.5
