"""Telling when the next hop's samples will come, so that the processor can be made ready for them.

Between hops a processor sleeps, and its caches go cold. A hop then takes several times as long as it does in a loop.
"""

import math
from collections import deque

_N_ARRIVALS = 16
_LEAD_SECONDS = 0.0017  # a warm-up begins this long before the samples are due; much earlier, and it is lost again
_LEAST_LEAD_SECONDS = 0.0007  # later than this, a warm-up would be in their way
_MOST_JITTER_SECONDS = 0.002  # between the earliest and the median arrival; with more, warming up seldom helps


class HopForecast:
    """A forecast from the last hops' arrivals, which lie ``period`` seconds apart if their sender is regular.

    ``warm_up_at`` is when to warm up for the next hop, or infinity if that is done or of no use.
    """

    def __init__(self, period: float) -> None:
        self._period = period
        self._phases: deque[float] = deque(maxlen=_N_ARRIVALS)  # each arrival, less its hop's place in the stream
        self._n_hops = 0
        self.warm_up_at = math.inf

    def hear(self, n_hops: int, arrived: float) -> None:
        """Note that the samples up to hop number ``n_hops`` had come by the time ``arrived``."""
        if n_hops == self._n_hops:
            return
        self._n_hops = n_hops
        self._phases.append(arrived - n_hops * self._period)
        phases = sorted(self._phases)
        is_regular = len(phases) == _N_ARRIVALS and phases[_N_ARRIVALS // 2] - phases[0] < _MOST_JITTER_SECONDS
        self.warm_up_at = phases[0] + (n_hops + 1) * self._period - _LEAD_SECONDS if is_regular else math.inf

    def take_turn(self, now: float) -> bool:
        """Whether to warm up ``now``. It is so once for each hop at most, and never if the moment was missed."""
        if now < self.warm_up_at:
            return False
        is_in_time = now < self.warm_up_at + _LEAD_SECONDS - _LEAST_LEAD_SECONDS
        self.warm_up_at = math.inf
        return is_in_time
