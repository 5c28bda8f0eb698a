"""Whether fusion gains where both modalities know something, and does no harm where one does not.

Name the parts to run (simulated, real), or none for both. There is no real recording of both signals at once, so the
second part sets real EEG beside real fNIRS of another person, who was doing something else.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from bci.evaluation.cross_validation import cross_validate
from bci.training.dataset import Dataset
from bci.training.method import make_settings
from benchmarks.common import CLASSES, mean_and_interval, people, run_parts, runs, tapping_runs
from drivers.core.recording import Stream
from drivers.files import read_recording
from tests.support.simulated import scored, simulate, trained

N_PEOPLE = 12
N_TRAINING = 40
N_TEST = 60

Figures = dict[str, tuple[float, float, float]]  # AUC of the EEG, the fNIRS and both, by case


def _aucs(result: dict) -> tuple[float, float, float]:
    return result["modalities"]["eeg"]["auc"], result["modalities"]["fnirs"]["auc"], result["auc"]


def _dropping_out(stream: Stream) -> Stream:
    """A copy of the stream that is flat in every other minute."""
    is_dead = stream.timestamps[:, None] // 60 % 2 == 1
    return replace(stream, samples=np.where(is_dead, 0, stream.samples).astype(np.float32))


def _measure_simulated(seed: int) -> Figures:
    # The same person follows the same cues at each skill, so the signals of different skills can be mixed.
    days = []
    for day, n_trials in enumerate((N_TRAINING, N_TEST)):
        person = partial(simulate, n_trials, seed=seed, session=day, unkind=1)
        days.append({skill: person(skill=skill) for skill in (0, 1)})

    def mixed(eeg_skill: int, fnirs_skill: int) -> list[list[Stream]]:
        """The EEG, fNIRS and cues of the training day and of the test day."""
        return [[by_skill[eeg_skill][0], by_skill[fnirs_skill][1], by_skill[1][2]] for by_skill in days]

    training, test = mixed(1, 1)  # at which the two are about equally informative
    eeg, fnirs, cues = test
    model = trained(training)
    figures = {
        "Equally informative": _aucs(scored(model, test)),
        "  by concatenation": _aucs(scored(trained(training, fusion="concatenation"), test)),
        "fNIRS drops out": _aucs(scored(model, [eeg, _dropping_out(fnirs), cues])),
        "EEG drops out": _aucs(scored(model, [_dropping_out(eeg), fnirs, cues])),
    }
    for name, skills in (("fNIRS is noise", (1, 0)), ("EEG is noise", (0, 1))):
        training, test = mixed(*skills)
        figures[name] = _aucs(scored(trained(training), test))
        figures[f"  by concatenation ({name})"] = _aucs(scored(trained(training, fusion="concatenation"), test))
    return figures


def _measure_real(number: int) -> Figures:
    tapping = tapping_runs()
    fnirs = read_recording(tapping[number % len(tapping)]).streams[0]
    recordings = [read_recording(path) for path in runs(people()[number])]
    # Each of the three EEG runs gets its own third of the tapping run.
    for recording, third in zip(recordings, np.array_split(np.arange(len(fnirs.timestamps)), 3), strict=True):
        timestamps = fnirs.timestamps[third]
        recording.streams.append(Stream(fnirs.info, fnirs.samples[third], timestamps - timestamps[0]))
    figures = {}
    for name, fusion in (("Real EEG, unrelated real fNIRS", "stacking"), ("  by concatenation", "concatenation")):
        dataset = Dataset(recordings, CLASSES, make_settings(None, None, None, fusion=fusion))
        figures[name] = _aucs(cross_validate(dataset))
    return figures


def _show(results: list[Figures]) -> None:
    """Print a row for each case. An indented one is compared with the single modalities of the row before."""
    for name in results[0]:
        aucs = np.array([result[name] for result in results])
        fused = aucs[:, 2]
        if not name.startswith(" "):
            eeg = aucs[:, 0]
            fnirs = aucs[:, 1]
        better = max(eeg, fnirs, key=np.mean)
        print(
            f"{name:38} EEG {eeg.mean():.3f}, fNIRS {fnirs.mean():.3f}, fused {fused.mean():.3f}; "
            f"against the better {mean_and_interval(list(fused - better))}",
            flush=True,
        )


def simulated() -> None:
    """Measure fusion on unkind simulated people whose signals are informative, noise, or dropping out."""
    with ProcessPoolExecutor() as pool:
        _show(list(pool.map(_measure_simulated, range(100, 100 + N_PEOPLE))))


def real() -> None:
    """Measure fusion of real EEG with unrelated real fNIRS."""
    with ProcessPoolExecutor() as pool:
        _show(list(pool.map(_measure_real, range(len(people())))))


if __name__ == "__main__":
    run_parts([simulated, real], without_data=[simulated])
