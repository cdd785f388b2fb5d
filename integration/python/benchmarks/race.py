"""Times contenders in turns."""

import math
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

# A race goes on for this many seconds, within these counts of rounds.
BUDGET, FEWEST_ROUNDS, MOST_ROUNDS = 1.5, 5, 101


class Time(NamedTuple):
    milliseconds: float
    spread: float

    def __str__(self) -> str:
        return f"{self.milliseconds:8.2f} ({self.spread:3.0%})"


def race(contenders: Mapping[str, Callable[[], object]]) -> dict[str, Time]:
    """The median of each, and its interquartile range. The caller has run each once, which warmed its caches."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    began = time.perf_counter()
    for number in range(MOST_ROUNDS):
        if number >= FEWEST_ROUNDS and time.perf_counter() - began > BUDGET:
            break
        for name, run in contenders.items():
            start = time.perf_counter()
            run()
            times[name].append(1e3 * (time.perf_counter() - start))
    quartiles = {name: statistics.quantiles(own) for name, own in times.items()}
    return {name: Time(median, (high - low) / median) for name, (low, median, high) in quartiles.items()}


def fastest(times: Mapping[str, Time], kind: str) -> Time:
    return min(own for name, own in times.items() if kind in name)


def geometric_mean(figures: Iterable[float]) -> float:
    return math.exp(statistics.fmean(map(math.log, figures)))
