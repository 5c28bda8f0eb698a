"""Recognising a trial in any copy of a recording."""

import hashlib

import numpy as np

from decoders.core.trials import sample_indices
from drivers.core.recording import Stream

_N_SAMPLES = 8


def fingerprints(stream: Stream, onsets: np.ndarray) -> list[str | None]:
    """For each onset, a short digest of the samples there, or None if those are too few, flat or not finite."""
    digests = []
    for start in sample_indices(stream.timestamps, onsets - 1e-3).tolist():
        rows = stream.samples[start : start + _N_SAMPLES]
        varies = len(rows) == _N_SAMPLES and np.isfinite(rows).all() and (rows != rows[0]).any()
        digests.append(hashlib.sha256(rows.astype("<f8").tobytes()).hexdigest()[:12] if varies else None)
    return digests
