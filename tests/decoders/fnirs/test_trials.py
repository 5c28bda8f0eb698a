"""Which fNIRS pairs are trained on."""

from dataclasses import replace

import numpy as np
import pytest

from bci.training.layouts import make_fitter
from decoders.core.settings import Settings
from tests.support.builders import dataset
from tests.support.references.planted_fnirs import planted_fnirs


@pytest.mark.slow
def test_a_pair_that_fails_on_the_newest_day_is_left_out_however_well_it_did_before():
    today = planted_fnirs(6, seed=1)
    light = today[0].samples
    light[:, 4:6] = np.random.default_rng(0).normal(1, 0.002, (len(light), 2))
    light[:, 6:8] = np.nan
    data = dataset(planted_fnirs(40), today)

    def chosen(days):
        notes = []
        trials = replace(data.trials, days=np.array(days)[data.trials.runs])
        fitter = make_fitter("fnirs", data.streams["fnirs"], ["one", "two"], trials, Settings(), notes)
        return fitter.pairs_of(fitter.choose_channels(np.arange(46), notes)).tolist(), str(notes)

    pairs, notes = chosen(days=[0, 1])
    assert pairs == [0, 1, 4, 5]
    assert "coupling under 0.5: S2_D2" in notes and "saturated: S3_D3" in notes
    assert chosen(days=[1, 0])[0] == chosen(days=[0, 0])[0] == [0, 1, 2, 3, 4, 5]
