"""Every figure of speed and memory, each against its target. Name parts to run only those.

It takes under an hour and 6 GB of temporary files, and needs the extra ``bench`` and a machine that is otherwise idle.
"""

from benchmarks.common import run_targets
from benchmarks.speed.evaluate import evaluate
from benchmarks.speed.hop import hop
from benchmarks.speed.latency import latency
from benchmarks.speed.memory import memory
from benchmarks.speed.pixel import pixel
from benchmarks.speed.start import start
from benchmarks.speed.volume import endurance, load, replay

if __name__ == "__main__":
    run_targets([latency, pixel, hop, start, replay, evaluate, load, endurance, memory])
