"""Loose electrodes: for a while one of them pops, hisses and picks up more of the mains."""

import numpy as np

from drivers.simulator.cap import ELECTRODES, MAINS_HZ, N_CHANNELS, SFREQ
from drivers.simulator.noise import BandNoise, Blocks, Transients
from drivers.simulator.unkind.spells import Spells

_SPELLS_PER_MINUTE = 0.5
_SPELL_SECONDS = (10.0, 60.0)
_SEVERITY_SPREAD = 0.6
_RAMP_SECONDS = 0.5
_POPS_PER_MINUTE = 8  # while an electrode is loose
_POP_DECAY_SECONDS = 0.15
# Amplitudes in µV, at the median severity.
_POP = 80.0
_HISS = 2.5  # RMS
_HUM = 20.0
_HISS_CORNER_HZ = 20.0


class LooseElectrodes:
    """The noise of bad contacts, which no other electrode shares. ``spells`` says which one is loose when."""

    def __init__(self, size: float, rng: np.random.Generator) -> None:
        self._size = size
        self._columns = {name: column for column, name in enumerate(ELECTRODES)}
        self.spells = Spells(rng, _SPELLS_PER_MINUTE, _SPELL_SECONDS, tuple(ELECTRODES), _SEVERITY_SPREAD)
        # A pop is a jump of the electrode's potential, which then settles back.
        pop = np.exp(-np.arange(int(SFREQ)) / SFREQ / _POP_DECAY_SECONDS)
        polarities = rng.choice((-1, 1), N_CHANNELS)
        self._pops = [Transients(rng, SFREQ, _POPS_PER_MINUTE, polarity * pop) for polarity in polarities]
        self._hiss = BandNoise(rng, SFREQ, N_CHANNELS, 0, _HISS_CORNER_HZ, order=1)
        self._blocks = Blocks(SFREQ, self._block)

    def _block(self, times: np.ndarray) -> np.ndarray:
        n_samples = len(times)
        looseness = np.zeros((n_samples, N_CHANNELS))
        for spell in self.spells.between(times[0], times[-1]):
            looseness[:, self._columns[spell.site]] += spell.severity * spell.envelope(times, _RAMP_SECONDS)
        if not looseness.any():
            return looseness
        noise = _HISS * self._hiss(n_samples) + _HUM * np.sin(2 * np.pi * MAINS_HZ * times)[:, None]
        for column in np.flatnonzero(looseness.any(axis=0)):
            noise[:, column] += _POP * self._pops[column](n_samples)
        return np.asarray(self._size * looseness * noise)

    def take(self, n_samples: int) -> np.ndarray:
        """Return the next samples (n_samples, n_channels) in µV."""
        samples, _ = self._blocks.take(n_samples)
        return samples
