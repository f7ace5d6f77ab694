"""Studies whose figures have targets, which the tables print and the tests assert."""

import inspect
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from bench.markdown import print_table

Figures = dict[str, float]


@dataclass(frozen=True)
class Target:
    low: float = -math.inf
    high: float = math.inf

    def __contains__(self, figure: float) -> bool:
        return bool(self.low <= figure <= self.high)

    def __str__(self) -> str:
        if self.low == self.high:
            return f"{self.low:g}"
        if math.isinf(self.low):
            return f"at most {self.high:g}"
        return f"at least {self.low:g}" if math.isinf(self.high) else f"{self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class Study:
    """`function` takes `seed` if it draws anything, and `data` if it reads the folder of public data.

    A figure's name may end in a comma and its case, as in `change, 300 genes`. Its cases share one target.
    """

    function: Callable[..., Figures]
    targets: Mapping[str, Target]

    @property
    def name(self) -> str:
        return self.function.__name__

    @property
    def needs_data(self) -> bool:
        return "data" in inspect.signature(self.function).parameters

    def __call__(self, seed: int = 0, data: Path | None = None) -> Figures:
        given = {"seed": seed, "data": data}
        figures = self.function(**{name: given[name] for name in inspect.signature(self.function).parameters})
        if absent := set(self.targets) - set(map(_kind, figures)):
            raise KeyError(f"{self.name} gave no figure for {sorted(absent)}")
        return figures

    def target(self, figure: str) -> Target | None:
        return self.targets.get(_kind(figure))

    def misses(self, figures: Figures) -> Figures:
        targets = {name: self.target(name) for name in figures}
        return {name: figures[name] for name, own in targets.items() if own and figures[name] not in own}


def study(**targets: Target) -> Callable[[Callable[..., Figures]], Study]:
    return lambda function: Study(function, targets)


def print_studies(title: str, studies: Iterable[Study], seed: int, data: Path | None) -> None:
    rows = (row for one in studies if data or not one.needs_data for row in _rows(one, seed, data))
    print_table(title, ("Study", "Figure", "Value", "Target", "Met"), rows)


def _kind(figure: str) -> str:
    return figure.partition(",")[0]


def _rows(one: Study, seed: int, data: Path | None) -> Iterator[tuple[object, ...]]:
    start = time.process_time()
    try:
        figures = one(seed, data)
    except Exception as error:
        yield one.name, f"{type(error).__name__}: {' '.join(str(error).split())}", "", "", "NO"
        return
    label, misses = f"{one.name} ({time.process_time() - start:.0f} s)", one.misses(figures)
    for name, value in figures.items():
        target = one.target(name)
        yield label, name, value, target or "", "NO" if name in misses else "yes" if target else ""
        label = ""
