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
from tests.support.planted import BLOOD_SFREQ, analysed, background, blocks, coupled, shaped, streams_of

N_SETS, N_PEOPLE, N_PERMUTATIONS = 200, 8, 200

Chances = dict[str, float | np.ndarray]  # by test; an array where each pair has its own


def count(one: Callable[[np.random.Generator], Chances]) -> None:
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(one, np.random.default_rng(0).spawn(N_SETS)))
    for name in results[0]:
        share = np.mean([np.mean(np.array(result[name]) <= 0.05) for result in results])
        low, high = binomtest(round(share * N_SETS), N_SETS).proportion_ci()
        print(f"{name:44}{share:6.1%} ({low:.1%} to {high:.1%})", flush=True)


def cued(rng: np.random.Generator, n_trials: int, apart: float, n_channels: int = 4) -> list[Stream]:
    onsets = np.cumsum(apart + rng.random(n_trials))
    signals = background(rng, np.ceil(onsets[-1] + apart), n_channels, 1)._replace(onsets=onsets)
    return streams_of(signals, rng.permutation(["a", "b"] * (n_trials // 2)).tolist())


def in_blocks(rng: np.random.Generator, n_trials: int = 12, n_channels: int = 1) -> list[Stream]:
    onsets, task = blocks(rng, n_trials)
    signals = background(rng, len(task) / BLOOD_SFREQ, n_channels, 5)._replace(onsets=onsets)
    return streams_of(signals, rng.permutation(["a", "b"] * (n_trials // 2)).tolist(), n_short=2)


def erd_once(rng: np.random.Generator) -> Chances:
    options = {"classes": "a,b", "permutations": N_PERMUTATIONS, "window": (0.5, 2.5)}
    one = analysed("erd", [cued(rng, 40, 5)], **options).figures["p_values"]
    many = analysed("erd", [cued(rng, 10, 5) for _ in range(N_PEOPLE)], **options, power="stft").figures["p_values"]
    tests = {"against the baseline": "a", "between classes": "a - b"}
    return {
        f"erd, {who}, {what}": own[key] for who, own in (("one", one), ("group", many)) for what, key in tests.items()
    }


def glm_once(rng: np.random.Generator) -> Chances:
    streams, chances = in_blocks(rng), Chances()
    for name, options in (
        ("as it comes", {}),
        ("Gaussian basis", {"basis": "gaussian"}),
        ("tCCA", {"scalp": "tcca"}),
        ("--noise white, for comparison", {"noise": "white"}),
    ):
        chances[f"glm, {name}"] = analysed("glm", [streams], classes="a=go,b=go", **options).view["p_value"][0, 0]
    chances["glm, between classes"] = analysed("glm", [streams], classes="a,b").view["p_value"][2, 0]
    group = [in_blocks(rng, 6) for _ in range(N_PEOPLE)]
    return chances | {"glm, group": analysed("glm", group, classes="a=go,b=go", fit="ols").view["p_value"][0, 0]}


def assr_once(rng: np.random.Generator) -> Chances:
    chances = Chances()
    for who, group in (("one", [cued(rng, 60, 1.5)]), ("group", [cued(rng, 16, 1.5) for _ in range(N_PEOPLE)])):
        figures = analysed("assr", group, classes="a,b", permutations=N_PERMUTATIONS).figures
        chances |= {f"assr, {who}, locked": figures["p_value"], f"assr, {who}, rise": figures["rise_p_value"]}
    return chances


def pac_once(rng: np.random.Generator) -> Chances:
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


def lag_once(rng: np.random.Generator) -> Chances:
    groups = {"one": [600], "three": [200] * 3, "group, mismatched": [200] * 6}
    return {
        f"lag, {who}": analysed("lag", [streams_of(background(rng, s, 2, 2)) for s in lengths]).figures["p_value"]
        for who, lengths in groups.items()
    }


def hrf_once(rng: np.random.Generator) -> Chances:
    """The second has strong Mayer waves, and trials that keep step with them."""
    regular = background(rng, 260, 2, 4)._replace(onsets=20 * np.arange(1.0, 12))
    regular.hbo[:] += shaped(rng, regular.hbo.shape, BLOOD_SFREQ, 0.09, 0.11)
    return {
        "hrf, response to the task": analysed("hrf", [in_blocks(rng, 8, 2)], classes="a,b").figures["p_value"],
        "hrf, in step with Mayer waves": analysed("hrf", [streams_of(regular)]).figures["p_value"],
    }


@cache
def _read(path: Path) -> list[Stream]:
    return read_recording(path).streams


def real_once(rng: np.random.Generator) -> Chances:
    def recued(path: Path, n_trials: int) -> list[Stream]:
        signal, *_, cues = _read(path)
        onsets = np.sort(rng.choice(np.arange(2, signal.timestamps[-1] / 5 - 3), n_trials, replace=False)) * 5
        labels = text_samples(rng.permutation(["a", "b"] * (n_trials // 2)).tolist())
        return [signal, replace(cues, samples=labels, timestamps=onsets + rng.uniform(-4, 4))]

    eeg = recued(runs(people()[rng.integers(len(people()))])[rng.integers(3)], 18)
    rhythms = analysed("erd", [eeg], classes="a=go,b=go", permutations=N_PERMUTATIONS, channels="motor", clean="none")
    light = recued(sorted(DATA.glob("fnirs-homer3-tapping/*/*.nirs"))[rng.integers(4)], 12)
    return {
        "erd, real EEG": rhythms.figures["p_values"]["go"],
        "glm, real fNIRS": analysed("glm", [light], classes="a=go,b=go").view["p_value"][0, 0],
    }


def _part(one: Callable[[np.random.Generator], Chances]) -> Callable[[], None]:
    def part() -> None:
        count(one)

    part.__name__ = one.__name__.removesuffix("_once")
    return part


if __name__ == "__main__":
    parts = [*map(_part, (erd_once, glm_once, assr_once, pac_once, lag_once, hrf_once, real_once))]
    run_parts(parts, without_data=parts[:-1])
