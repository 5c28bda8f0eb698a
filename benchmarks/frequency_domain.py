"""What frequency-domain fNIRS gives: how well its inverse recovers a change, and what its phase adds to decoding.

Name the parts to run (inverse, simulator, planted), or none for all. All signals are simulated.
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from benchmarks.common import mean_and_interval, run_parts
from decoders.core.settings import DEFAULT_MODULATION_MHZ
from decoders.model import Model
from drivers.core.recording import Stream
from tests.support.references.frequency_domain import worst_error
from tests.support.references.two_layers import planted_layers, with_phases, without_channels
from tests.support.simulated import scored, simulate, trained

N_PEOPLE = 12
FIRST_SEED = 100
N_TRAINING = 40
N_TEST = 60
OWN_NOISE = 0.4  # degrees in a sample of the simulator's long pairs

Day = list[Stream]  # its fNIRS and its cues
Cases = dict[str, Callable[[np.ndarray], np.ndarray]]  # what is done to the phases, by name
Figures = dict[tuple[str, str], tuple[float, float]]  # AUC without and with phase, by probe and by case


def inverse() -> None:
    """Plant changes of absorption, and recover them from amplitude and phase.

    The light is worked out by another route than the decoder's: a Hankel transform of the diffusion equation, with the
    exact Robin boundary in place of an image source, absorption in the diffusion constant, and Groenhuis's reflection.
    """
    for mhz in (110.0, DEFAULT_MODULATION_MHZ):
        print(f"{mhz:g} MHz:", ", ".join(f"{mm} mm {worst_error(mm, mhz):.2%}" for mm in (20, 25, 30, 35, 40)))
    for tissue in (0.8, 1.25):
        error = worst_error(30, DEFAULT_MODULATION_MHZ, tissue)
        print(f"Tissue that absorbs {tissue} times as much as assumed, 30 mm: {error:.2%}")


def _noisier(degrees: float, rng: np.random.Generator, phases: np.ndarray) -> np.ndarray:
    return np.asarray((phases + rng.normal(0, np.sqrt(degrees**2 - OWN_NOISE**2), phases.shape)) % 360)


def _white(rng: np.random.Generator, phases: np.ndarray) -> np.ndarray:
    return rng.normal(180, OWN_NOISE, phases.shape)


def _wandering(rng: np.random.Generator, phases: np.ndarray) -> np.ndarray:
    """White noise, with a random walk of each channel and one of the whole instrument."""
    steps = rng.normal(0, 0.03, phases.shape) + rng.normal(0, 0.05, (len(phases), 1))
    return np.asarray((_white(rng, phases) + steps.cumsum(axis=0)) % 360)


def _changed(day: Day, change: Callable[[np.ndarray], np.ndarray]) -> Day:
    return [with_phases(day[0], change), day[1]]


def _auc(model: Model, test: Day) -> float:
    return float(scored(model, test)["auc"])


def _compare(days: list[Day], classes: str, cases: Cases, **options: Any) -> dict[str, tuple[float, float]]:
    """The AUC without and with phase: as simulated, in each of the ``cases``, and with noise on day 2 alone."""
    training, test = days
    alone = _auc(trained(training, classes, amplitude_only=True, **options), test)
    model = trained(training, classes, **options)
    figures = {"as simulated": (alone, _auc(model, test))}
    for name, change in cases.items():
        figures[name] = alone, _auc(trained(_changed(training, change), classes, **options), _changed(test, change))
    if "white noise" in cases:
        figures["noise on day 2 only"] = alone, _auc(model, _changed(test, cases["white noise"]))
    return figures


def _simulated_person(seed: int) -> Figures:
    rng = np.random.default_rng(seed)
    noise: Cases = {"white noise": partial(_white, rng), "wandering noise": partial(_wandering, rng)}
    levels: Cases = {f"noise of {degrees:g}°": partial(_noisier, degrees, rng) for degrees in (0.8, 1.6)}
    person = partial(simulate, seed=seed, unkind=1, modulation=DEFAULT_MODULATION_MHZ)
    whole = [person(n_trials, session=day)[1:] for day, n_trials in enumerate((N_TRAINING, N_TEST))]
    long = [[without_channels(light, lambda channel: channel.distance < 15), cues] for light, cues in whole]
    by_probe = {
        "16 long pairs": _compare(long, "left,right", levels | noise),
        "and 4 short": _compare(whole, "left,right", levels | {"wandering noise": noise["wandering noise"]}),
        "16 long, amplitude-phase": _compare(long, "left,right", {}, decoder="amplitude-phase"),
    }
    return {(probe, case): aucs for probe, figures in by_probe.items() for case, aucs in figures.items()}


def _planted_person(seed: int) -> Figures:
    noise = {"white noise": partial(_white, np.random.default_rng(seed))}
    probes: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "4 long pairs": ({}, noise),
        "and 2 short": ({"n_short": 2}, {}),
        "4 long, little scalp": ({"scalp": 0.1, "response": 0.3}, {}),
        "4 long, one layer": ({"brain_lag": -5.0}, {}),
    }
    figures: Figures = {}
    for probe, (settings, cases) in probes.items():
        days = [planted_layers(N_TRAINING, 2 * seed, **settings), planted_layers(N_TEST, 2 * seed + 1, **settings)]
        figures |= {(probe, case): aucs for case, aucs in _compare(days, "a,b", cases).items()}
    return figures


def _show(measure: Callable[[int], Figures]) -> None:
    with ProcessPoolExecutor() as pool:
        people = list(pool.map(measure, range(FIRST_SEED, FIRST_SEED + N_PEOPLE)))
    for probe, case in people[0]:
        alone, both = np.array([figures[probe, case] for figures in people]).T
        print(
            f"{probe:25} {case:20} amplitude {alone.mean():.3f}, with phase {both.mean():.3f}; "
            f"gain {mean_and_interval(list(both - alone))}",
            flush=True,
        )


def simulator() -> None:
    """Decode unkind simulated people on their second day, with and without phase."""
    _show(_simulated_person)


def planted() -> None:
    """Do the same on a small probe that shares nothing with the simulator, and whose scalp differs under each pair."""
    _show(_planted_person)


if __name__ == "__main__":
    run_parts([inverse, simulator, planted], without_data=[inverse, simulator, planted])
