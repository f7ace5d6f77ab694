"""Timing two sides in turn, so that both meet the same state of the machine."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import median

Work = Callable[[], object]

# In seconds. A race that has taken this long gets no further round, so that the whole run stays short.
_LONG_RACE = 30
# Linux counts a parent's memory into the peak of its child, so a small process stands between.
_REPORT_PEAK = (
    "import resource, subprocess, sys; "
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


@dataclass(frozen=True)
class Race:
    """A row of the table of times, which are in seconds."""

    work: str
    against: str
    ours: float
    theirs: float

    def cells(self) -> tuple[str, ...]:
        times = spell_seconds(self.ours), spell_seconds(self.theirs)
        return self.work, self.against, *times, _spell_ratio(self.theirs / self.ours)


def seconds(work: Work) -> float:
    start = time.perf_counter()
    kept = work()
    elapsed = time.perf_counter() - start
    del kept
    return elapsed


def in_turn(*sides: Work, rounds: int, before: Work = lambda: None) -> list[float]:
    """Each side's median time. `before` runs ahead of every timing."""
    times: list[list[float]] = []
    while len(times) < rounds and sum(map(sum, times)) < _LONG_RACE:
        times.append([(before(), seconds(side))[1] for side in sides])
    return [median(own) for own in zip(*times, strict=True)]


def run(*command: object, environment: Mapping[str, str] = {}) -> int:
    """Run a program to its end, and return its peak memory in MiB."""
    # Python keeps its bytecode, as it does for any installed package.
    variables = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **environment}
    words = [sys.executable, "-S", "-c", _REPORT_PEAK, *map(str, command)]
    done = subprocess.run(words, capture_output=True, text=True, env=variables)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return int(done.stdout) >> (20 if sys.platform == "darwin" else 10)


def spell_seconds(value: float) -> str:
    for unit, size in ("s", 1), ("ms", 1e-3):
        if value >= size:
            return f"{_three_digits(value / size)} {unit}"
    return f"{_three_digits(value * 1e6)} \N{MICRO SIGN}s"


def _spell_ratio(speed_up: float) -> str:
    if speed_up < 1:
        return f"{_three_digits(1 / speed_up)} times as long"
    return f"{_three_digits(speed_up)} times faster"


def _three_digits(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
