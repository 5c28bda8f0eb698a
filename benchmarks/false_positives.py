"""How often each test of the analyses gives p ≤ 0.05 where there is nothing, in 200 data sets each.

Name the parts to run (erd, glm, assr, pac, lag, hrf, real), or none for all. The signals are simulated, with 1/f noise,
wandering alpha, drift, Mayer waves, breath and pulse. The last part lays random cues over real recordings.
"""

from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

from benchmarks.common import DATA, people, run_parts, runs
from drivers.core.base import text_samples
from drivers.core.recording import Stream
from drivers.files import read_recording
from tests.support.planted import HB_SFREQ, analysed, background, band_noise, blocks, coupled, streams_of

N_SETS = 200
N_PEOPLE = 8
N_PERMUTATIONS = 200

PValues = dict[str, float | np.ndarray]  # by test; an array where each pair has its own


def print_rates(one_set: Callable[[np.random.Generator], PValues]) -> None:
    """Print each test's false-positive rate over many data sets, with its confidence interval."""
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(one_set, np.random.default_rng(0).spawn(N_SETS)))
    for name in results[0]:
        share = np.mean([np.mean(np.array(result[name]) <= 0.05) for result in results])
        low, high = binomtest(round(share * N_SETS), N_SETS).proportion_ci()
        print(f"{name:44}{share:6.1%} ({low:.1%} to {high:.1%})", flush=True)


def cued(rng: np.random.Generator, n_trials: int, apart: float, n_channels: int = 4) -> list[Stream]:
    """Background signals with cues of two classes in random order, at least ``apart`` seconds apart."""
    onsets = np.cumsum(apart + rng.random(n_trials))
    signals = background(rng, np.ceil(onsets[-1] + apart), n_channels, 1)._replace(onsets=onsets)
    return streams_of(signals, rng.permutation(["a", "b"] * (n_trials // 2)).tolist())


def in_blocks(rng: np.random.Generator, n_trials: int = 12, n_channels: int = 1) -> list[Stream]:
    """Background signals with two short pairs, and cues of two classes about 30 s apart."""
    onsets, task = blocks(rng, n_trials)
    signals = background(rng, len(task) / HB_SFREQ, n_channels, 5)._replace(onsets=onsets)
    return streams_of(signals, rng.permutation(["a", "b"] * (n_trials // 2)).tolist(), n_short=2)


def erd_once(rng: np.random.Generator) -> PValues:
    """The p-values of ``erd`` in one person and in one group."""
    options = {"classes": "a,b", "permutations": N_PERMUTATIONS, "window": (0.5, 2.5)}
    one = analysed("erd", [cued(rng, 40, 5)], **options).figures["p_values"]
    many = analysed("erd", [cued(rng, 10, 5) for _ in range(N_PEOPLE)], **options, power="stft").figures["p_values"]
    tests = {"against the baseline": "a", "between classes": "a - b"}
    p_values = PValues()
    for who, by_contrast in (("one", one), ("group", many)):
        for test, contrast in tests.items():
            p_values[f"erd, {who}, {test}"] = by_contrast[contrast]
    return p_values


def glm_once(rng: np.random.Generator) -> PValues:
    """The p-values of ``glm`` in one person, with several options, and in one group."""
    streams = in_blocks(rng)
    p_values = PValues()
    for name, options in (
        ("as it comes", {}),
        ("Gaussian basis", {"basis": "gaussian"}),
        ("tCCA", {"scalp": "tcca"}),
        ("--noise white, for comparison", {"noise": "white"}),
    ):
        p_values[f"glm, {name}"] = analysed("glm", [streams], classes="a=go,b=go", **options).plot_data["p_value"][0, 0]
    p_values["glm, between classes"] = analysed("glm", [streams], classes="a,b").plot_data["p_value"][2, 0]
    group = [in_blocks(rng, 6) for _ in range(N_PEOPLE)]
    return p_values | {"glm, group": analysed("glm", group, classes="a=go,b=go", fit="ols").plot_data["p_value"][0, 0]}


def assr_once(rng: np.random.Generator) -> PValues:
    """The p-values of ``assr`` in one person and in one group."""
    p_values = PValues()
    for who, group in (("one", [cued(rng, 60, 1.5)]), ("group", [cued(rng, 16, 1.5) for _ in range(N_PEOPLE)])):
        figures = analysed("assr", group, classes="a,b", permutations=N_PERMUTATIONS).figures
        p_values |= {f"assr, {who}, locked": figures["p_value"], f"assr, {who}, rise": figures["rise_p_value"]}
    return p_values


def pac_once(rng: np.random.Generator) -> PValues:
    """The p-values of ``pac`` in one person and in one group."""

    def person(seconds: float) -> list[Stream]:
        onsets = np.cumsum(rng.uniform(28, 32, int(seconds / 32)))
        return streams_of(coupled(rng, seconds, neural=0)._replace(onsets=onsets))

    one = analysed("pac", [person(480)], classes="go").figures
    few = {"bands": "10:15,15:20,20:25", "surrogates": 40, "channels": "FC3,C3", "permutations": N_PERMUTATIONS}
    many = analysed("pac", [person(180) for _ in range(N_PEOPLE)], classes="go", **few).figures
    return {
        "pac, one, as recorded": one["before"]["p_value"],
        "pac, one, after tCCA": one["p_value"],
        "pac, one, task": one["p_values"]["task"],
        "pac, group": many["p_value"],
        "pac, group, task against rest": many["p_values"]["task - rest"],
    }


def lag_once(rng: np.random.Generator) -> PValues:
    """The p-values of ``lag`` in one person, in a small group and in a larger one."""
    groups = {"one": [600], "three": [200] * 3, "group, mismatched": [200] * 6}
    p_values = PValues()
    for who, lengths in groups.items():
        group = [streams_of(background(rng, seconds, 2, 2)) for seconds in lengths]
        p_values[f"lag, {who}"] = analysed("lag", group).figures["p_value"]
    return p_values


def hrf_once(rng: np.random.Generator) -> PValues:
    """The p-values of ``hrf`` in two people. The second has strong Mayer waves, and trials in step with them."""
    regular = background(rng, 260, 2, 4)._replace(onsets=20 * np.arange(1.0, 12))
    regular.hbo[:] += band_noise(rng, regular.hbo.shape, HB_SFREQ, 0.09, 0.11)
    return {
        "hrf, response to the task": analysed("hrf", [in_blocks(rng, 8, 2)], classes="a,b").figures["p_value"],
        "hrf, in step with Mayer waves": analysed("hrf", [streams_of(regular)]).figures["p_value"],
    }


@cache
def _read(path: Path) -> list[Stream]:
    return read_recording(path).streams


def real_once(rng: np.random.Generator) -> PValues:
    """The p-values of ``erd`` and ``glm`` in real recordings with random cues."""

    def recued(path: Path, n_trials: int) -> list[Stream]:
        signal, *_, cues = _read(path)
        onsets = np.sort(rng.choice(np.arange(2, signal.timestamps[-1] / 5 - 3), n_trials, replace=False)) * 5
        labels = text_samples(rng.permutation(["a", "b"] * (n_trials // 2)).tolist())
        return [signal, replace(cues, samples=labels, timestamps=onsets + rng.uniform(-4, 4))]

    eeg = recued(runs(people()[rng.integers(len(people()))])[rng.integers(3)], 18)
    rhythms = analysed("erd", [eeg], classes="a=go,b=go", permutations=N_PERMUTATIONS, channels="motor", clean="none")
    fnirs = recued(sorted(DATA.glob("fnirs-homer3-tapping/*/*.nirs"))[rng.integers(4)], 12)
    return {
        "erd, real EEG": rhythms.figures["p_values"]["go"],
        "glm, real fNIRS": analysed("glm", [fnirs], classes="a=go,b=go").plot_data["p_value"][0, 0],
    }


def _part(one_set: Callable[[np.random.Generator], PValues]) -> Callable[[], None]:
    def part() -> None:
        print_rates(one_set)

    part.__name__ = one_set.__name__.removesuffix("_once")
    return part


if __name__ == "__main__":
    parts = [*map(_part, (erd_once, glm_once, assr_once, pac_once, lag_once, hrf_once, real_once))]
    run_parts(parts, without_data=parts[:-1])
