"""A cohort's calibration, learned again with some of the reference's values hidden."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastcal.core.calibration import SampleSource
from fastcal.core.chunk import Booleans, Chunk, Integers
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
        values, positions = list(chunk.values), list(chunk.layout.positions)
        hidden = np.isin(samples, self.samples)[:, None]
        for channel in range(self.n_reference):
            values[channel] = np.where(hidden, np.nan, values[channel])
            if self.genes is not None:
                kept = ~np.isin(positions[channel], self.genes)
                values[channel], positions[channel] = values[channel][:, kept], positions[channel][kept]
        if self.genes is None:
            return Chunk.of(chunk.layout, values)
        return Chunk.of(chunk.layout.of(chunk.layout.n_genes, positions, chunk.layout.covariates), values)

    def refitted(self, model: Model) -> Model:
        """The model after its pilot and survey, and lending its calibration to samples that need one."""
        measured = self.whole.measured.copy()
        measured[list(self.samples), : self.n_reference] = False
        kept = _some_of_each_kind(measured, self.whole.shuffled)
        source = SampleSource(
            measured[kept], range(len(kept)), lambda places: self.read(kept[list(places)].tolist())
        )
        piloted = replace(model, calibration=model.pilot(source))
        if not model.surveys:
            return replace(model, calibration=replace(piloted.calibration, pooling="fallback"))
        moments = piloted.gather(map(self.read, self.dataset.in_chunks(kept.tolist())))
        return replace(model, calibration=piloted.conclude(moments))


def _some_of_each_kind(measured: Booleans, shuffled: Sequence[int]) -> Integers:
    """Samples in the `shuffled` order. A bridge is kept whole, however large the rest of the cohort."""
    order = np.asarray(shuffled)
    order = order[measured[order].any(axis=1)]
    kinds = np.unique(measured[order], axis=0, return_inverse=True)[1].ravel()
    firsts = [np.flatnonzero(kinds == kind)[:_MOST_SAMPLES] for kind in range(kinds.max() + 1)]
    return np.asarray(order[np.sort(np.concatenate(firsts))])
