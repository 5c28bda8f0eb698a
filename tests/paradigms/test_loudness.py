import numpy as np
import pytest

from paradigms.loudness import matching_gain, measure
from paradigms.sounds import spoken_seconds

SFREQ = 8000
WORD = 0.1 * np.sqrt(2) * np.sin(2 * np.pi * 500 * np.arange(4000) / SFREQ)  # half a second at -20 dB
PAUSE = np.zeros(8000)


def test_pauses_and_an_offset_do_not_change_the_loudness_and_only_silence_at_the_end_is_left_out():
    heard = measure(np.r_[PAUSE, WORD, PAUSE, WORD, PAUSE][:, None] + 0.2, SFREQ)
    assert (heard.seconds, heard.loudness_db) == pytest.approx((3.0, -20.0), abs=0.01)


def test_a_soft_ending_counts_for_the_length_and_the_louder_ear_for_the_loudness():
    left = np.r_[WORD, WORD / 30]
    assert measure(np.column_stack((left, left / 5)), SFREQ)[:2] == pytest.approx((1.0, -20.0), abs=0.01)


@pytest.mark.parametrize("n_samples", [0, 1, 5000])
def test_silence_has_no_loudness_and_is_not_amplified(n_samples):
    silence = np.full((n_samples, 2), 1e-6)
    assert measure(silence, SFREQ)[:2] == (0.0, None)
    assert matching_gain(silence, SFREQ, 0.5) == 0.5


def test_digits_and_syllables_take_longer_to_say_than_letters():
    assert spoken_seconds("100") > spoken_seconds("握って") > 2 * spoken_seconds("Go.")
