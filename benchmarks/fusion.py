"""Whether fusion gains where both modalities know something, and does no harm where one does not.

Name the parts to run (simulated, real), or none for both. There is no real recording of both signals at once, so the
second part sets real EEG beside real fNIRS of another person, who was doing something else.
"""

from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

from bci.evaluation.cross_validation import cross_validate
from bci.training.dataset import Dataset
from bci.training.method import make_settings
from benchmarks.common import CLASSES, DATA, mean_and_interval, people, run_parts, runs
from drivers.core.recording import Stream
from drivers.files import read_recording
from tests.support.simulated import scored, simulate, trained

N_PEOPLE, N_TRAINING, N_TEST = 24, 40, 60
EQUAL_SKILL = 0.72  # at which the EEG is about as informative as the blood is at 1

Figures = dict[str, tuple[float, float, float]]  # AUC of the EEG, the fNIRS and both


def _areas(result: dict) -> tuple[float, float, float]:
    return result["modalities"]["eeg"]["auc"], result["modalities"]["fnirs"]["auc"], result["auc"]


def _dropping_out(stream: Stream) -> Stream:
    """Dead in every other minute."""
    return replace(stream, samples=np.where(stream.timestamps[:, None] // 60 % 2, 0, stream.samples).astype("f4"))


def simulated_person(seed: int) -> Figures:
    """The same person follows the same cues at each skill, so the signals of different skills can be mixed."""
    days = [
        {skill: simulate(count, seed=seed, session=day, skill=skill) for skill in (0, EQUAL_SKILL, 1)}
        for day, count in enumerate((N_TRAINING, N_TEST))
    ]

    def mixed(eeg: float, fnirs: float) -> list[list[Stream]]:
        return [[day[eeg][0], day[fnirs][1], day[1][2]] for day in days]

    training, (eeg, light, cues) = mixed(EQUAL_SKILL, 1)
    model, figures = trained(training), {}
    figures["Equally informative"] = _areas(scored(model, [eeg, light, cues]))
    figures["  by concatenation"] = _areas(scored(trained(training, fusion="concatenation"), [eeg, light, cues]))
    figures["fNIRS drops out"] = _areas(scored(model, [eeg, _dropping_out(light), cues]))
    figures["EEG drops out"] = _areas(scored(model, [_dropping_out(eeg), light, cues]))
    for name, skills in (("fNIRS is noise", (EQUAL_SKILL, 0)), ("EEG is noise", (0, 1))):
        training, test = mixed(*skills)
        figures[name] = _areas(scored(trained(training), test))
        figures[f"  by concatenation ({name})"] = _areas(scored(trained(training, fusion="concatenation"), test))
    return figures


def real_person(number: int) -> Figures:
    """Each of the three runs gets its own third of a tapping run."""
    tapping = sorted((DATA / "fnirs-homer3-tapping").glob("*/*.nirs"))
    light, figures = read_recording(tapping[number % len(tapping)]).streams[0], {}
    recordings = [read_recording(path) for path in runs(people()[number])]
    for recording, part in zip(recordings, np.array_split(np.arange(len(light.timestamps)), 3), strict=True):
        recording.streams.append(
            Stream(light.info, light.samples[part], light.timestamps[part] - light.timestamps[part[0]])
        )
    for name, fusion in (("Real EEG, unrelated real fNIRS", "stacking"), ("  by concatenation", "concatenation")):
        figures[name] = _areas(
            cross_validate(Dataset(recordings, CLASSES, make_settings(None, None, None, fusion=fusion)))
        )
    return figures


def show(results: list[Figures]) -> None:
    """Concatenation is set against the modalities as they do alone, in the row before."""
    for name in results[0]:
        *own, fused = np.array([result[name] for result in results]).T
        if not name.startswith(" "):
            alone = own
        better = max(alone, key=np.mean)
        print(
            f"{name:38} EEG {alone[0].mean():.3f}, fNIRS {alone[1].mean():.3f}, fused {fused.mean():.3f}; "
            f"against the better {mean_and_interval(fused - better)}",
            flush=True,
        )


def simulated() -> None:
    with ProcessPoolExecutor() as pool:
        show(list(pool.map(simulated_person, range(100, 100 + N_PEOPLE))))


def real() -> None:
    with ProcessPoolExecutor() as pool:
        show(list(pool.map(real_person, range(len(people())))))


if __name__ == "__main__":
    run_parts([simulated, real], without_data=[simulated])
