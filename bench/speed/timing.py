"""Timing two sides in turn, so that both meet the same state of the machine."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import median

Work = Callable[[], object]


@dataclass(frozen=True)
class Race:
    """`target` is the least speed-up, so 0.5 allows twice the other side's time."""

    work: str
    against: str
    ours: float
    theirs: float
    target: float | None = None

    def cells(self) -> tuple[str, ...]:
        speed_up = self.theirs / self.ours
        goal = ""
        if self.target:
            goal = _ratio(self.target) + (", met" if speed_up >= self.target else ", **missed**")
        return self.work, self.against, _seconds(self.ours), _seconds(self.theirs), _ratio(speed_up), goal


def seconds(work: Work) -> float:
    start = time.perf_counter()
    kept = work()
    elapsed = time.perf_counter() - start
    del kept
    return elapsed


def in_turn(*sides: Work, rounds: int = 7, before: Work = lambda: None) -> list[float]:
    """Each side's median time. `before` runs ahead of every timing."""
    times = [[(before(), seconds(side))[1] for side in sides] for _ in range(rounds)]
    return [median(own) for own in zip(*times, strict=True)]


def run_python(*arguments: object, environment: Mapping[str, str] = {}) -> int:
    """Run a fresh interpreter to its end, and return its peak memory in MiB."""
    # Linux counts a parent's memory into the peak of its child, so a small process stands between.
    between = (
        "import resource, subprocess, sys; "
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL); "
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-S", "-c", between, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env={**os.environ, **environment})
    if done.returncode:
        raise RuntimeError(done.stderr)
    return int(done.stdout) >> (20 if sys.platform == "darwin" else 10)


def _seconds(value: float) -> str:
    for unit, size in ("s", 1), ("ms", 1e-3):
        if value >= size:
            return f"{value / size:.3g} {unit}"
    return f"{value * 1e6:.3g} \N{MICRO SIGN}s"


def _ratio(speed_up: float) -> str:
    if speed_up < 1:
        return f"{1 / speed_up:.3g} times as long"
    return f"{speed_up:,.0f} times faster" if speed_up >= 100 else f"{speed_up:.3g} times faster"
