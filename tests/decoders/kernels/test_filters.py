"""The design of band-pass filters, against SciPy."""

import numpy as np
import pytest
from scipy.signal import butter

from decoders.kernels.filters import design_bandpass


def test_a_band_pass_has_scipys_sections():
    rng = np.random.default_rng(0)
    for _ in range(200):
        sfreq = rng.choice([5.0, 160.0, 2048.0])
        band = tuple(sfreq * np.sort(10 ** rng.uniform(-3, np.log10(0.499), 2)))
        order = int(rng.integers(1, 7))
        expected = butter(order, band, "bandpass", fs=sfreq, output="sos")
        np.testing.assert_allclose(design_bandpass(band, sfreq, order), expected, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("band", [(0, 10), (12, 8), (8, 64)])
def test_an_impossible_band_is_refused(band):
    with pytest.raises(ValueError, match="under 64 Hz"):
        design_bandpass(band, 128, 3)
