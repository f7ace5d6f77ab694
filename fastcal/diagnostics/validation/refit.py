"""A cohort's calibration, learned again with some of the reference's values hidden."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fastcal.core.calibration import SampleSource
from fastcal.core.chunk import Booleans, Chunk, Floats, Integers, Layout, Run
from fastcal.dataset.dataset import Dataset
from fastcal.models.interface import Model

# For each set of platforms that samples have. With more, the calibration's error is lost in a value's own.
_MOST_SAMPLES = 200


@dataclass(frozen=True)
class Hiding:
    """A cohort whose reference lacks some `samples` and some `genes`. Nothing else is read through it."""

    dataset: Dataset
    whole: SampleSource
    n_reference: int
    samples: Sequence[int] = ()
    genes: Integers | None = None

    def read(self, samples: Sequence[int]) -> Chunk:
        chunk = self.dataset.chunk(samples)
        values, hidden = list(chunk.values), np.isin(samples, self.samples)[:, None]
        for channel in range(self.n_reference):
            values[channel] = np.where(hidden, np.nan, values[channel])[:, self._rows[channel]]
        runs = [self._visible(own) for own in chunk.runs]
        return replace(chunk.with_values(values), layout=self._layout, runs=runs)

    def refitted(self, model: Model) -> Model:
        """The model after its pilot and survey, and lending its calibration to samples that need one."""
        measured = self.whole.measured.copy()
        measured[list(self.samples), : self.n_reference] = False
        kept = _some_of_each_kind(measured, self.whole.shuffled)

        def replicates(run: Run) -> Floats:
            return self.whole.replicates(run)[:, self._rows[run.channel]]

        source = SampleSource(
            measured[kept],
            range(len(kept)),
            lambda places: self.read(kept[list(places)].tolist()),
            self.whole.genes,
            lambda place: self._visible(self.whole.runs(int(kept[place]))),
            replicates,
        )
        model = replace(model, calibration=model.pilot(source))
        if not model.surveys:
            return replace(model, calibration=replace(model.calibration, pooling="fallback"))
        moments = model.gather(map(self.read, self.dataset.in_chunks(kept.tolist())))
        return replace(model, calibration=model.conclude(moments))

    def _visible(self, runs: Sequence[Run]) -> list[Run]:
        return [run for run in runs if run.channel >= self.n_reference or run.sample not in self.samples]

    @cached_property
    def _rows(self) -> list[Booleans]:
        """Per channel, those that are not hidden."""
        positions, hidden = self.dataset.layout.positions, () if self.genes is None else self.genes
        return [~np.isin(genes, hidden) | (at >= self.n_reference) for at, genes in enumerate(positions)]

    @cached_property
    def _layout(self) -> Layout:
        layout = self.dataset.layout
        positions = [genes[rows] for genes, rows in zip(layout.positions, self._rows, strict=True)]
        return Layout.of(layout.n_genes, positions, layout.covariates)


def _some_of_each_kind(measured: Booleans, shuffled: Sequence[int]) -> Integers:
    """Samples in the `shuffled` order. A bridge is kept whole, however large the rest of the cohort."""
    order = np.asarray(shuffled)
    order = order[measured[order].any(axis=1)]
    kinds = np.unique(measured[order], axis=0, return_inverse=True)[1].ravel()
    firsts = [np.flatnonzero(kinds == kind)[:_MOST_SAMPLES] for kind in range(kinds.max() + 1)]
    return np.asarray(order[np.sort(np.concatenate(firsts))])
