"""Whether the analyses find what has been planted, and what they find in real recordings.

Name the parts to run (lag, pac, speed, hrf, real), or none for all. All but the last are simulated.
"""

import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import mne
import numpy as np

import bci
from bci import analysis
from bci.analysis.methods.pac import PHASE_BAND, amplitude_bands, envelopes, hb_phases, modulation_index
from benchmarks.common import CLASSES, DATA, mean_and_interval, run_parts, runs
from tests.support import planted
from tests.support.planted import analysed, coupled, resting, streams_of, tapping
from tests.support.references.analyses import against_mne_nirs, by_tensorpac, plain_loop

N_PEOPLE = 24


def _rngs() -> list[np.random.Generator]:
    return np.random.default_rng(100).spawn(N_PEOPLE)


def _lag_of(people: list[Any]) -> tuple[str, float, float, float]:
    """The peak's band, lag and p, and the share by which deconvolution lowers beta's correlation."""
    found = analysed("lag", people)
    beta = next(row for row in found.tables["bands"] if row["band"] == "beta")
    figures = found.figures
    return (
        figures["peak_band"],
        figures["peak_lag_s"],
        figures["p_value"],
        1 - abs(beta["deconvolved"] / beta["correlation"]),
    )


def lag() -> None:
    """Print how well a planted lag of 8 s after alpha is found, in groups and in each person."""
    people = [streams_of(resting(rng)) for rng in _rngs()]
    for half in (people[:12], people[12:]):
        print("Twelve people: {} at {:.2f} s, p = {:.3f}; beta falls by {:.0%}".format(*_lag_of(half)))
    bands, *figures = zip(*(_lag_of([person]) for person in people), strict=True)
    lags, p_values, falls = map(np.array, figures)
    print(f"Each of {N_PEOPLE}: alpha in {bands.count('alpha')}, p <= 0.05 in {(p_values <= 0.05).sum()}")
    errors = np.abs(lags - 8)
    print(f"  lag {mean_and_interval(list(lags))}, median error {np.median(errors):.2f} s, most {errors.max():.2f} s")
    print(f"  beta falls by a median of {np.median(falls):.0%}, and by 70 % or more in {(falls >= 0.7).sum()}")


def _pac_detections(rng: np.random.Generator) -> list[bool]:
    """Which of the couplings that ``pac`` lists are found in one person."""
    both = analysed("pac", [streams_of(coupled(rng, neural=0.3, breath=0.3))]).figures
    breath = analysed("pac", [streams_of(coupled(rng, neural=0, breath=0.3))]).figures
    return [
        both["p_value"] <= 0.05 and both["peak_band_hz"] == [30, 35],
        breath["before"]["p_value"] <= 0.05 and breath["before"]["peak_band_hz"] == [15, 20],
        breath["after"]["p_value"] <= 0.05 and breath["after"]["peak_band_hz"] == [15, 20],
        breath["after"]["p_value"] <= 0.05,
    ]


def pac() -> None:
    """Print how often planted coupling is found and the breath's is removed, and compare with Tensorpac."""
    with ProcessPoolExecutor() as pool:
        counts = np.sum(list(pool.map(_pac_detections, _rngs())), axis=0)
    eeg, hbo, *_ = coupled(_rngs()[0])
    n_times = 9600  # ten minutes
    amplitudes = envelopes(eeg, planted.SFREQ, amplitude_bands(planted.SFREQ, None), n_times).reshape(n_times, -1)
    phases = hb_phases(hbo, planted.HB_SFREQ, PHASE_BAND, n_times)
    indices, _ = modulation_index(amplitudes, phases, np.zeros(1, np.int64))
    ratios = indices[0] / by_tensorpac(phases, amplitudes.T)
    print(f"The index differs from Tensorpac's by {np.abs(ratios - 1).max():.0e} of itself at most")
    titles = (
        "The planted band, beside coupling to the breath",
        "The breath's alone, as recorded",
        "  after tCCA",
        "  or any other",
    )
    for title, count in zip(titles, counts, strict=True):
        print(f"{title:50}found in {count} of {N_PEOPLE}")


_MEASURED = """
import resource, sys
from bci.cli import main
main(sys.argv[1:])
print(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
"""


def speed() -> None:
    """Time ``pac`` on a FIF file of the size in McLinden et al., and against a plain loop. Memory needs Linux."""
    rng = np.random.default_rng(0)
    sfreq = 256.0
    count = 36 * 60 * 256
    names = ["Fpz", "AFz", "F5", "F6", "FCz", "FC3", "FC4", "Cz", "C5", "C6", "TTP7h", "TTP8h", "TPP7h", "TPP8h", "Pz"]
    eeg = 10 * planted.pink(rng, (15, count))
    slow = planted.background(rng, 36 * 60, 1, 14).hbo
    hbo = np.array([np.interp(np.arange(count) / 32, np.arange(len(row)), row) for row in slow])
    info = mne.create_info(
        [*names, *(f"S{n}_D{n} {kind}" for kind in ("hbo", "hbr") for n in range(1, 15)), "Resp"],
        sfreq,
        ["eeg"] * 15 + ["hbo"] * 14 + ["hbr"] * 14 + ["resp"],
    )
    belt = planted.band_noise(rng, (count,), sfreq, 0.2, 0.3)
    raw = mne.io.RawArray(1e-6 * np.vstack((eeg, hbo, -0.3 * hbo, belt)), info, verbose="error")
    raw.set_annotations(mne.Annotations(np.arange(20, 36 * 60 - 30, 30), 15, "block"))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "big_raw.fif"
        raw.save(path, verbose="error")
        command = ["analyze", "pac", str(path), "--report", str(path.with_suffix(".html"))]
        start = time.perf_counter()
        memory = subprocess.check_output([sys.executable, "-c", _MEASURED, *command], text=True).splitlines()[-1]
        print(f"The command, with cleaning, tCCA, task, rest and report: {time.perf_counter() - start:.0f} s, {memory}")
    start = time.perf_counter()
    analysis.pac(eeg, sfreq, hbo, sfreq)
    print(f"The function on all of it: {time.perf_counter() - start:.1f} s")
    _against_plain_loop(eeg[:3, : count // 6], hbo[:, : count // 6], sfreq)


def _against_plain_loop(eeg: np.ndarray, hbo: np.ndarray, sfreq: float) -> None:
    start = time.perf_counter()
    ours = analysis.pac(eeg, sfreq, hbo, sfreq)["index"]
    our_seconds = time.perf_counter() - start
    start = time.perf_counter()
    theirs = plain_loop(eeg, hbo, sfreq, 200)[0]
    loop_seconds = time.perf_counter() - start
    correlation = np.corrcoef(ours.ravel(), theirs.ravel())[0, 1]
    print(
        f"3 channels for 6 minutes: {our_seconds:.2f} s against a plain loop's {loop_seconds:.1f} s, "
        f"ratio {loop_seconds / our_seconds:.0f}"
    )
    print(f"  their indices correlate by {correlation:.3f}")


def _hrf_scores(rng: np.random.Generator) -> tuple[float, list[dict[str, Any]]]:
    """One person's error in the time to peak, and their table of the methods' scores."""
    peak = rng.uniform(3, 5.7)
    found = analysed("hrf", [streams_of(tapping(rng, peak, 30))])
    return found.figures["time_to_peak_s"] - peak, found.tables["methods"]


def hrf() -> None:
    """Print how well a planted time to peak is found, and each method's scores."""
    with ProcessPoolExecutor() as pool:
        errors, tables = zip(*pool.map(_hrf_scores, _rngs()), strict=True)
    sizes = np.abs(errors)
    print(f"Time to peak: bias {mean_and_interval(errors)} s, mean error {sizes.mean():.2f} s, most {sizes.max():.2f}")
    print(f"  within 0.5 s in {(sizes <= 0.5).sum()} of {N_PEOPLE}")
    for rows in zip(*tables, strict=True):
        means = ", ".join(f"{key} {np.mean([row[key] for row in rows]):.3f}" for key in ("r", "nrmse", "similarity"))
        lead = [table[0]["r"] - row["r"] for table, row in zip(tables, rows, strict=True)]
        print(f"{rows[0]['method']:22}{means}; TRTD's lead in r {mean_and_interval(lead)}")


def real() -> None:
    """Print what ``erd`` and ``glm`` find in public recordings, and compare ``glm`` with MNE-NIRS."""
    result = bci.analyze("erd", runs(DATA / "eegmmidb" / "S007"), classes=CLASSES)
    mu = {(row["class"], row["channel"]): row["percent"] for row in result["channels"] if row["band"] == "8-13 Hz"}
    print(*result["summary"], sep="\n")
    for name in CLASSES.values():
        for channel in ("C3", "C4"):
            print(f"Mu, {name}, {channel}: {mu[name, channel]:+.0f} %")
    for path in sorted(DATA.glob("fnirs-homer3-tapping/*/*.nirs")):
        ours, theirs = against_mne_nirs(path)
        print(path.name, *bci.analyze("glm", path)["summary"])
        slope = ours @ theirs / (theirs @ theirs)
        print(f"  against MNE-NIRS: r = {np.corrcoef(ours, theirs)[0, 1]:.4f}, slope {slope:.3f}")


if __name__ == "__main__":
    run_parts([lag, pac, speed, hrf, real], without_data=[lag, pac, speed, hrf])
