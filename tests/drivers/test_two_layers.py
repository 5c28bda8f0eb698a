"""The simulator's frequency-domain fNIRS, and the two layers that its light goes through."""

import numpy as np
import pytest

from drivers.simulator.two_layers import Tissue, fluence, partial_paths
from tests.support.builders import simulate
from tests.support.references.two_layers import numerical_paths

TOP = Tissue(0.014, 1.0)
BRAIN = Tissue(0.024, 1.2)
DISTANCES = np.array([8.0, 20.0, 30.0, 40.0])


def test_two_equal_layers_are_a_half_space_with_an_image_source():
    diffusion = BRAIN.diffusion
    wavenumber = np.sqrt((BRAIN.absorption - 2j * np.pi * 140 / 214_000) / diffusion)
    depths = 1 / BRAIN.scattering + np.array([[0], [2 * 5.9 * diffusion]])
    source, image = np.exp(-wavenumber * np.hypot(DISTANCES, depths)) / np.hypot(DISTANCES, depths)
    expected = (source - image) / (4 * np.pi * diffusion)
    np.testing.assert_allclose(fluence(DISTANCES, BRAIN, BRAIN, 12, 140), expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("thickness", "mhz"), [(10, 110), (14, 140)])
def test_the_path_lengths_are_those_of_a_numerical_solution(thickness, mhz):
    paths = partial_paths(DISTANCES, TOP, BRAIN, thickness, mhz)
    expected = numerical_paths(DISTANCES, TOP, BRAIN, thickness, mhz)
    np.testing.assert_allclose(paths.real, expected.real, rtol=0.02, atol=0.005)
    np.testing.assert_allclose(paths.imag, expected.imag, rtol=0.02, atol=0.005)


def test_phase_sees_deeper_than_amplitude_and_a_short_pair_sees_no_brain():
    in_top, in_brain = partial_paths(DISTANCES, TOP, BRAIN, 12, 140)
    assert (in_brain.imag / in_top.imag > 2.5 * in_brain.real / in_top.real).all()
    assert in_brain[0].real < 0.01 * in_top[0].real


def light(**settings):
    """Optical density and unwrapped phase, each (n_samples, n_pairs, 2)."""
    samples = simulate(2, modulation=140, **settings)[1].samples.astype(float).reshape(-1, 2, 20, 2)
    return -np.log(samples[:, 0]), np.unwrap(samples[:, 1], period=360, axis=0)


@pytest.mark.slow
def test_the_simulated_phase_shows_the_brain_more_than_the_scalps_response_and_has_an_imagents_noise():
    def lag_per_density(pair, **settings):
        (density, phase), (resting_density, resting_phase) = light(**settings), light(skill=0, **settings)
        response = (density - resting_density)[:, pair, 1]
        lag = (phase - resting_phase + 180)[:, pair, 1] % 360 - 180
        return lag @ response / (response @ response)

    in_brain = lag_per_density(2)
    in_scalp = lag_per_density(4, unkind=1)  # a short pair
    assert -30 < in_brain < 2.5 * in_scalp < -8

    _, phase = light()
    noise = np.diff(phase, axis=0).std(axis=0) / np.sqrt(2)
    assert np.median(noise[:4]) == pytest.approx(0.4, rel=0.1)


@pytest.mark.slow
def test_the_amplitudes_are_the_continuous_wave_instruments():
    assert np.array_equal(simulate(1, modulation=110)[1].samples[:, :40], simulate(1)[1].samples)
