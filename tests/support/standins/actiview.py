"""The samples that ActiView's TCP server sends, filled with planted values."""

import numpy as np

from tests.support.peers import planted_codes

HEALTHY = 1 << 23 | 1 << 20 | 1 << 19  # the status of a Mk2 in speed mode 4, with CMS in range


def words(n_samples, n_channels=8, status=HEALTHY | 0xFF00, seed=0):
    """Signed words (n_samples, n_channels + 1): random electrodes, then a status with the planted triggers."""
    electrodes = np.random.default_rng(seed).integers(-(2**22), 2**22, (n_samples, n_channels))
    return np.column_stack((electrodes, status | planted_codes(n_samples)))
