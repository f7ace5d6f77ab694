"""Reading the samples of several regressions once for all of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from threading import Lock
from typing import TypeVar

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Fit, Integers
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map, spans
from fastcal.dataset.labels import label_order
from fastcal.differential.groups.design import Regression
from fastcal.engine.analysis import Analysis
from fastcal.statistics.summaries import evenly_spaced

Outcome = TypeVar("Outcome")

# The mean of this many samples is a good enough guess of a gene's typical reading, and a small chunk.
_PILOT_SAMPLES = 16
# With many sides each gives fewer, so that the pilot stays within the memory.
_PILOT_SIDES = 2
# With its observations a chunk takes several times its own memory, so a test reads smaller ones.
_SMALLER = 4


@dataclass(frozen=True)
class Portion:
    """A `span` of the samples of the regression with this `number`, and a way to `read` them."""

    number: int
    span: slice
    read: Callable[[], tuple[Chunk, Fit]]


@dataclass(frozen=True)
class Passes:
    analysis: Analysis
    regressions: Sequence[Regression]
    threads: int | None

    @cached_property
    def samples(self) -> list[int]:
        """Those of any regression. They are in the order of their subjects and names, as in each."""
        names = self.analysis.stored.samples
        every = {sample for regression in self.regressions for sample in regression.samples}
        subjects = {
            sample: label_order(own.subject.levels[code])
            for own in self.regressions
            if own.subject
            for sample, code in zip(own.samples, own.subject.codes, strict=True)
        }
        return sorted(every, key=lambda sample: (subjects.get(sample, ()), label_order(names[sample])))

    @cached_property
    def _places(self) -> dict[int, int]:
        return {sample: place for place, sample in enumerate(self.samples)}

    @cached_property
    def _fit(self) -> Fit:
        return self.analysis.fit(self.samples)

    def places(self, samples: Sequence[int]) -> Integers:
        return np.array([self._places[sample] for sample in samples], np.int64)

    def fit(self, samples: Sequence[int]) -> Fit:
        return self._fit.take(self.places(samples))

    def read(self, samples: Sequence[int]) -> tuple[Chunk, Fit]:
        return self.analysis.dataset.chunk(samples), self.fit(samples)

    def each(self, doing: str, work: Callable[[Portion], Outcome]) -> Iterator[tuple[Portion, Outcome]]:
        """`work` on each regression's part of each chunk, on threads and in order."""
        return ordered_map(lambda portion: (portion, work(portion)), self._portions(doing), self.threads)

    def _portions(self, doing: str) -> Iterator[Portion]:
        places = [self.places(own.samples) for own in self.regressions]
        size = max(self.analysis.dataset.chunk_size // _SMALLER, 1)
        for span in track(spans(len(self.samples), size), doing, len(self.samples), each=size):
            shared = _SharedChunk(self, self.samples[span])
            for number, own in enumerate(places):
                start, stop = np.searchsorted(own, [span.start, span.stop]).tolist()
                if start < stop:
                    yield Portion(
                        number, slice(start, stop), partial(shared.take, own[start:stop] - span.start)
                    )


class _SharedChunk:
    """Read by the first thread that needs it."""

    def __init__(self, passes: Passes, samples: Sequence[int]) -> None:
        self._passes, self._samples, self._lock = passes, samples, Lock()
        self._measured: tuple[Chunk, Fit] | None = None

    def take(self, rows: Integers) -> tuple[Chunk, Fit]:
        with self._lock:
            chunk, fit = self._measured = self._measured or self._passes.read(self._samples)
        return (chunk, fit) if len(rows) == len(chunk) else (chunk.take(rows), fit.take(rows))


def pilot_rows(regression: Regression, measured: Booleans) -> list[int]:
    """Some samples from each side, on every channel that it has. Of very many sides, some stand for all."""
    sides, rows = np.unique(regression.side), set[int]()
    most = max(_PILOT_SAMPLES * min(_PILOT_SIDES, len(sides)) // len(sides), 1)
    for own in measured:
        for side in evenly_spaced(np.unique(regression.side[own]), _PILOT_SAMPLES * _PILOT_SIDES):
            rows.update(evenly_spaced(np.flatnonzero(own & (regression.side == side)), most))
    return sorted(rows)
