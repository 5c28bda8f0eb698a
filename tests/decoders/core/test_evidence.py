"""A trial's evidence."""

import numpy as np
import pytest

from decoders.core.evidence import Evidence, Span
from decoders.core.hops import FLAT


def test_the_start_of_a_trial_counts_most_where_the_span_fades():
    times = np.arange(1.0, 3.5, 0.125)
    scores = np.random.default_rng(0).standard_normal(len(times))
    is_clean = np.arange(len(times)) % 5 != 2
    evidence = Evidence(Span(first=1.0, last=3.5, hop=0.125, averages=True, fade=0.25), 0.0)
    for time, score, clean in zip(times, scores, is_clean, strict=True):
        evidence.add(time, [score, -score], 0 if clean else FLAT)
    expected = np.average(scores, weights=0.25 ** ((times - 1) / 2.5) * is_clean)
    assert evidence.complete and evidence.scores == pytest.approx([expected, -expected])
