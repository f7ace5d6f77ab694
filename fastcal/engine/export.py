"""A result's values for other programs, a chunk of samples at a time."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map, spans
from fastcal.engine.analysis import Analysis
from fastcal.store.parts import Part

VALUES = ("level", "se", "relative_se", "unshrunken")
# On its way, an unshrunken level takes about ten times its own memory.
_SAMPLES_AT_ONCE = 8


@dataclass
class Export:
    """The `values` of all samples, to be read once.

    platform_sets: how many samples with levels have each set of platforms. Reading fills it.
    """

    analysis: Analysis
    values: Sequence[str]
    threads: int | None
    platform_sets: Counter[tuple[str, ...]] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        offered = offered_values(self.analysis)
        if "unshrunken" in self.values and "unshrunken" not in offered and self.analysis.model.shrinks:
            raise InputError(
                f"The levels of the {self.analysis.design.model} model are posterior means, which have no "
                "unshrunken form. Export the levels, or calibrate with `model='cohort'` or `model='linear'`."
            )
        if "relative_se" in self.values and "relative_se" not in offered:
            raise InputError(
                f"The {self.analysis.design.model} model gives no relative standard errors, since it fits "
                "each sample alone. Export `value='se'`, or calibrate with `model='cohort'`."
            )

    def blocks(self) -> Iterator[dict[str, Floats]]:
        """Each value as (samples, genes), for one chunk after another."""
        stored = self.analysis.stored
        size = stored.manifest["batch_size"]
        chunks = enumerate(spans(len(stored.samples), size))
        # Writing is the slower side, so more blocks in hand would only take memory.
        read = ordered_map(self._read, chunks, self.threads, ahead=1)
        for block, platform_sets in track(read, "Exporting", len(stored.samples), each=size):
            self.platform_sets.update(platform_sets)
            yield block

    def _read(self, chunk: tuple[int, slice]) -> tuple[dict[str, Floats], list[tuple[str, ...]]]:
        number, samples = chunk
        part = self.analysis.stored.part(number)
        block = {
            name: self._unshrunken(part, samples) if name == "unshrunken" else getattr(part, name)
            for name in self.values
        }
        return block, _platform_sets(part, self.analysis.platforms)

    def _unshrunken(self, part: Part, samples: slice) -> Floats:
        model = self.analysis.model
        if not model.gene_terms:
            return part.level
        chunk, fit = self.analysis.measured(range(samples.start, samples.stop))
        levels = np.empty_like(part.level)
        for some in spans(len(chunk), _SAMPLES_AT_ONCE):
            levels[some] = model.unshrunken_levels(chunk.take(some), fit.take(some))
        levels[np.isnan(part.level)] = np.nan
        return levels


def offered_values(analysis: Analysis) -> list[str]:
    """The values that the result has and that differ from each other."""
    return [*analysis.stored.values, *["unshrunken"] * bool(analysis.model.gene_terms)]


def _platform_sets(part: Part, platforms: Sequence[str]) -> list[tuple[str, ...]]:
    """For each sample that has levels, the platforms behind any of them."""
    members = [set(label.split("+")) for label in part.labels]
    found = []
    for pattern in part.pattern:
        used = set().union(*(members[code] for code in np.flatnonzero(np.bincount(pattern)) if code))
        if used:
            found.append(tuple(platform for platform in platforms if platform in used))
    return found
