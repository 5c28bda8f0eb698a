"""Simulated EEG: a 1/f background, rhythms that a task weakens, eye artefacts and mains interference."""

from collections.abc import Sequence

import numpy as np

from drivers.core.stream import Channel, StreamInfo
from drivers.simulator.cap import ELECTRODES, MAINS_HZ, N_CHANNELS, POSITIONS, SFREQ, topographies
from drivers.simulator.intent import Effort, Intent
from drivers.simulator.noise import BandNoise, Blocks, Transients
from drivers.simulator.patients.movements import RELEASE_SECONDS, MovingEyes, TensingMuscles
from drivers.simulator.unkind.troubles import Troubles

_N_BACKGROUND = 48  # sources of 1/f noise
_DESYNCHRONISATION = 0.42  # fall in log amplitude over the opposite hemisphere, at an effort of 1
_DROWSINESS = 0.3  # how far alpha wanders with the eyes closed, in log amplitude
# The rhythms are the hand areas' mu, their beta, and occipital alpha, each left then right; last, the foot area's mu.
_N_RHYTHMS = 7
_HAND_RHYTHMS = slice(0, 4)
_ALPHA_RHYTHMS = slice(4, 6)
_DRIFT_GAIN = 0.2  # in log amplitude, at a drift of 1
_DRIFT_SLIP = 0.08  # in radii of the head (about 1 cm), at a drift of 1
_DRIFT_SECONDS = 180.0  # until the drift is complete


class Drift:
    """The slow change of a session in which the gel dries and the cap slips.

    Each electrode's gain changes, and it picks up some of the signal at its neighbours' positions.
    """

    def __init__(self, size: float, rng: np.random.Generator) -> None:
        direction = rng.uniform(0, 2 * np.pi)
        slipped = POSITIONS + size * _DRIFT_SLIP * np.array([np.cos(direction), np.sin(direction)])
        interpolation = np.linalg.solve(topographies(POSITIONS, 0.5), topographies(slipped, 0.5).T)
        gains = np.exp(size * _DRIFT_GAIN * rng.standard_normal(N_CHANNELS))
        self._change = interpolation * gains - np.eye(N_CHANNELS)

    def __call__(self, samples: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Apply to ``samples`` (n_samples, n_channels) as much of the drift as has happened by their ``times``."""
        progress = np.minimum(times / _DRIFT_SECONDS, 1)
        return np.asarray(samples + progress[:, None] * (samples @ self._change))


class SimulatedEeg:
    """The participant's EEG, which follows the efforts in ``intent``.

    ``person_rng`` draws the anatomy, and ``session_rng`` everything that differs between sessions. The order of the
    draws decides what signal a seed gives.
    """

    info = StreamInfo(
        name="sim-eeg",
        kind="eeg",
        sfreq=SFREQ,
        channels=tuple(Channel(name=name, type="eeg", unit="microvolts") for name in ELECTRODES),
    )

    def __init__(
        self,
        intent: Intent,
        person_rng: np.random.Generator,
        session_rng: np.random.Generator,
        drift: Drift | None,
        troubles: Troubles | None,
        movements: Sequence[TensingMuscles | MovingEyes],
    ) -> None:
        self._movements = movements
        self._intent = intent
        self._rng = session_rng
        self._drift = drift
        self._troubles = troubles

        # Each map holds a source's amplitude at the electrodes.
        hand_areas = np.array([[-0.5, 0.0], [0.5, 0.0]]) + person_rng.normal(0, 0.04, (2, 2))
        hand_mu = 8 * topographies(hand_areas, 0.35)
        hand_beta = 4 * topographies(np.add(hand_areas, (0, 0.1)), 0.3)  # a little in front of mu
        alpha = 12 * topographies(np.array([[-0.25, -0.8], [0.25, -0.8]]), 0.5)
        foot_mu = 4 * topographies(np.array([[0.0, -0.05]]), 0.3)
        self._rhythm_map = np.vstack((hand_mu, hand_beta, alpha, foot_mu))
        self._background_map = 3 * topographies(person_rng.uniform(-1, 1, (_N_BACKGROUND, 2)), 0.4)
        self._auditory_map = topographies(np.array([[0.0, 0.25]]), 0.8)[0]
        left_eye, right_eye = topographies(np.array([[-0.9, 0.9], [0.9, 0.9]]), 0.5)
        self._horizontal_gaze_map = 120 * (right_eye - left_eye)
        self._blink_map = 160 * topographies(np.array([[0.0, 1.2]]), 0.55)[0]
        self._mains_map = session_rng.uniform(1, 6, N_CHANNELS)
        self._electrode_offsets = session_rng.normal(0, 300, N_CHANNELS)

        mu_hz = person_rng.uniform(9.5, 11.5)
        beta_hz = person_rng.uniform(18, 24)
        self._mu = BandNoise(session_rng, SFREQ, 3, mu_hz - 1.5, mu_hz + 1.5)
        self._beta = BandNoise(session_rng, SFREQ, 2, beta_hz - 3, beta_hz + 3)
        self._alpha = BandNoise(session_rng, SFREQ, 2, mu_hz - 1.5, mu_hz + 0.5)
        self._hand_envelopes = BandNoise(session_rng, SFREQ, 4, 0, 0.2)
        # First-order low-passes of equal power, evenly spaced in log frequency, add up to 1/f.
        self._pink = [BandNoise(session_rng, SFREQ, _N_BACKGROUND, 0, corner, 1) for corner in (0.3, 1.8, 11, 64)]
        self._blinks = Transients(session_rng, SFREQ, 12, np.hanning(int(0.3 * SFREQ)))
        self.blocks = Blocks(SFREQ, self._resting_block)

    def _resting_block(self, times: np.ndarray) -> np.ndarray:
        """Generate what does not depend on the task: a column per rhythm, then the background at each electrode."""
        n_samples = len(times)
        mu = self._mu(n_samples)
        hand_rhythms = np.hstack((mu[:, :2], self._beta(n_samples))) * np.exp(0.2 * self._hand_envelopes(n_samples))
        background = sum(noise(n_samples) for noise in self._pink) @ self._background_map
        if self._troubles:
            background *= self._troubles.bursts.background_gain(n_samples)
        background += np.outer(self._blinks(n_samples), self._blink_map)
        background += np.outer(np.sin(2 * np.pi * MAINS_HZ * times), self._mains_map)
        background += self._electrode_offsets + self._rng.normal(0, 1.5, background.shape)
        rhythms = np.hstack((hand_rhythms, self._alpha(n_samples), mu[:, 2:]))
        if self._troubles:
            rhythms[:, _ALPHA_RHYTHMS] *= self._troubles.bursts.alpha_gains(n_samples)
            rhythms[:, _ALPHA_RHYTHMS] *= self._troubles.drowsiness.alpha_gain(times)
            rhythms[:, _HAND_RHYTHMS] *= self._troubles.bursts.hand_gains(n_samples)
            background += self._troubles.drowsiness.theta(times)
            background += self._troubles.muscle(times)
        return np.hstack((rhythms, background))

    def _evoked(self, effort: Effort, times: np.ndarray) -> np.ndarray:
        """Return the steady-state response and eye artefacts (n_samples, n_channels) that an effort adds."""
        activity = effort.activity
        elapsed = times - effort.start
        is_active = (elapsed >= 0) & (times < effort.stop)
        oscillation = activity.steady_state * effort.eeg_strength * np.sin(2 * np.pi * 40 * elapsed)
        steady_state = np.where(is_active, oscillation, 0.0)

        # Five eye movements in 9 s. Each starts 0.6 s into its period, and has ramps of 0.1 s.
        since_movement = elapsed % 1.8 - 0.6
        movement_seconds = 0.3 if activity.blinks else 0.8
        trapezoid = np.clip(np.minimum(since_movement, movement_seconds - since_movement) / 0.1, 0, 1)
        deflection = np.where(is_active & (elapsed < 9), trapezoid, 0.0) * min(effort.eeg_strength, 1)
        rightwards, upwards = activity.gaze
        vertical = 0.5 * upwards
        if activity.blinks:
            vertical += 1
        eye_map = rightwards * self._horizontal_gaze_map + vertical * self._blink_map
        return np.outer(steady_state, self._auditory_map) + np.outer(deflection, eye_map)

    @staticmethod
    def _add_erd(erd: np.ndarray, effort: Effort, times: np.ndarray) -> None:
        """Add to ``erd`` (n_samples, n_rhythms) the fall in each rhythm's log amplitude that an effort causes."""
        activity = effort.activity
        elapsed = times - effort.start
        onset = np.clip((elapsed - 0.25) / 0.5, 0, 1)
        recovery = np.clip(effort.stop + 1 - times, 0, 1)
        time_course = onset * recovery
        if activity.drowsy:
            strength = min(effort.eeg_strength, 1.5)
            erd[:, _ALPHA_RHYTHMS] -= _DROWSINESS * strength * effort.drowsiness(times)[:, None]
        else:
            strength = effort.eeg_strength
            time_course *= np.interp(elapsed, (4, 8), (1, 0.5))  # it fades while the effort goes on
        per_rhythm = (*activity.hand_erd, *activity.hand_erd, *activity.alpha_erd, activity.foot_erd)
        erd += np.outer(_DESYNCHRONISATION * strength * time_course, per_rhythm)

    def take(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the next samples (n_samples, n_channels) in µV, and their times."""
        rows, times = self.blocks.take(n_samples)
        rhythms = rows[:, :_N_RHYTHMS]
        samples = rows[:, _N_RHYTHMS:]
        erd = np.zeros((n_samples, _N_RHYTHMS))
        for effort in self._intent.between(times[0] - 1, times[-1]):  # the rhythms take 1 s to recover
            self._add_erd(erd, effort, times)
            activity = effort.activity
            if activity.steady_state or activity.blinks or any(activity.gaze):
                samples = samples + self._evoked(effort, times)
        hearing = self._intent.hearing
        if hearing.is_responding(times):
            erd += hearing.rhythm_fall(times)
            samples = samples + hearing.evoked(times)
        sleep = self._intent.sleep
        if times[-1] > sleep.start:
            erd += sleep.rhythm_fall(times)
            samples = samples + sleep.waves(times)
        for movement in self._movements:
            efforts = self._intent.between(times[0] - RELEASE_SECONDS, times[-1])
            samples = samples + movement([effort for effort in efforts if effort.activity.takes_effort], times)
        samples = samples + (rhythms * np.exp(-erd)) @ self._rhythm_map
        if self._drift:
            samples = self._drift(samples, times)
        if self._troubles:  # after the drift, which would spread an electrode's own noise to its neighbours
            samples = samples + self._troubles.loose_electrodes.take(n_samples)
        return samples.astype(np.float32), times
