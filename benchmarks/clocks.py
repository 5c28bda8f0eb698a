"""How well two simulated devices stay aligned for an hour of virtual time.

Their crystals are 100 ppm apart, and each chunk is stamped as it arrives: 1 ms late, plus a random delay with a
mean of 5 ms, and one in 500 another 100 ms. The error is the difference between the two devices' times for the
same instant, at every second after the first minute.
"""

import numpy as np

from tests.support.references.clocks import ROUTES, pairs


def main() -> None:
    """Print the largest error of each way to align each pair of devices."""
    worst: dict[tuple[str, str], list[tuple[float, float]]] = {}
    for seed in range(10):
        for title, pair in pairs(seed):
            for route, errors in ROUTES.items():
                errors_ms = np.abs(errors(pair)) * 1000
                second_half = errors_ms[len(errors_ms) // 2 :]
                worst.setdefault((title, route), []).append((errors_ms.max(), second_half.max()))
    print("Largest error in ms over 10 simulated hours, against EEG at 512 Hz (in the second half hour alone)")
    for (title, route), values in worst.items():
        whole, late = np.max(values, axis=0)
        print(f"{title:16}{route:28}{whole:8.2f} ({late:.2f})")


if __name__ == "__main__":
    main()
