"""Each batch's offset for each gene. It is least squares on these rows, as docs/batches.md explains:

a cell's mean = its batch's offset + its kind's level       what the repeats show
a study's level = its terms' effects                        what `alike=` says
a batch's offset = its channel's                            what shrinks the offsets
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastcal.core.calibration import GeneFlag, GeneParameters
from fastcal.core.chunk import Booleans, Floats
from fastcal.models.cohort.batches import Batches
from fastcal.models.cohort.offsets import UNLINKED_VARIANCE
from fastcal.statistics.least_squares import Solution, Sparsity
from fastcal.statistics.rows import Genes, Rows, solutions, solutions_of
from fastcal.statistics.summaries import evenly_spaced, ratio
from fastcal.statistics.variances import Trend, moderated_variances

# The precision with which each sample is taken to be average. It places what nothing else does, and no more.
_WEAK = 1e-5
# The real gaps between studies, in units of a gene's variance, are sought between these, on so many genes.
_GAP_RANGE, _GAP_STEPS, _GAP_GENES = (1e-4, 1e2), 12, 1000


@dataclass(frozen=True)
class Offsets:
    """Each is (batches, genes), on the scale of the levels."""

    offset: Floats
    variance: Floats


@dataclass(frozen=True)
class Joining:
    """The least squares for given `slope` and `precision` (channels, genes).

    design_effect: by which the errors are widened, if the samples on several channels are unlike the rest.
    anchors: what ties new batches to a stored cohort. Without them, the average sample's change is 0.
    assumptions: rows that levels go by, and tests do not.
    """

    batches: Batches
    slope: Floats
    precision: Floats
    design_effect: float = 1.0
    anchors: Sequence[Rows] = ()
    assumptions: Sequence[Rows] = ()

    def solved(self) -> Offsets:
        n_batches, n_samples = len(self.batches.channel), self.batches.cells.n_samples
        offset, variance = np.empty((2, n_batches, n_samples.shape[1]))

        def rows(genes: Genes) -> list[Rows]:
            return [*self._evidence(genes), *(own.on(genes) for own in self.assumptions)]

        for genes, sparsity, solution in solutions(rows, n_samples.shape[1]):
            average = np.zeros_like(solution.coefficients)
            if not self.anchors:
                share = ratio(n_samples[:, genes], n_samples[:, genes].sum(axis=0))
                average[n_batches : n_batches + len(share)] = share
            # The offsets take up the average sample's change, and so its error too.
            coefficients, with_average = solution.coefficients, solution.solve(average)
            offset[:, genes] = coefficients[:n_batches] + (average * coefficients).sum(axis=0)
            own = solution.inverse[sparsity.diagonal[:n_batches]]
            variance[:, genes] = own + 2 * with_average[:n_batches] + (average * with_average).sum(axis=0)
        return Offsets(offset, np.clip(variance * self.design_effect, 0, UNLINKED_VARIANCE))

    def alike(self, variance: Floats, sampled: Floats, least: float = 0.0) -> tuple[Self, float]:
        """With the studies taken to be alike, and the variance of their real gaps over the gene's `variance`.

        `sampled` (genes,) is the part of that variance which the cells' own weights do not hold. `least` is
        the gap that a stored cohort's own sampling gives.
        """
        kinds, n_samples = self.batches.kinds, self.batches.cells.n_samples[self.batches.kinds.is_study]
        columns = len(self.batches.channel) + np.flatnonzero(kinds.is_study)
        design = np.eye(kinds.design.shape[1])[columns]
        effects = kinds.features[kinds.is_study] @ self._effects()

        def rows(gap: float) -> Rows:
            return Rows(design, effects, ratio(n_samples, sampled + (least + gap) * variance * n_samples))

        # Paule and Mandel's rule: the gaps are as wide as makes the residuals as large as expected.
        some = evenly_spaced(np.flatnonzero((n_samples > 0).sum(axis=0) > (not self.anchors)), _GAP_GENES)
        evidence, (low, high) = self._evidence(some), _GAP_RANGE
        for _ in range(_GAP_STEPS):
            middle = np.sqrt(low * high)
            own, squares, df = rows(middle).on(some), 0.0, 0.0
            for genes, sparsity, solution in solutions_of([*evidence, own]):
                weight = own.weight[:, genes]
                squares += (weight * (solution.coefficients[columns] - own.response[:, genes]) ** 2).sum()
                df += ((weight > 0) - weight * solution.inverse[sparsity.diagonal[columns]]).sum()
            # Where no repeat checks the assumption, only the weak rows leave any degrees of freedom.
            is_checked = df > np.sqrt(_WEAK) * len(some) * len(columns)
            low, high = (middle, high) if is_checked and squares > df else (low, middle)
        return replace(self, assumptions=[rows(low)]), low

    def shrunk(self, found: Offsets, brightness: Floats) -> Offsets:
        """The offsets again, under a prior that all genes teach: a channel's batches scatter about it."""
        batches, n_columns = self.batches, self.batches.kinds.design.shape[1]
        channel, offset = batches.channel, found.offset
        departure = offset if self.anchors else offset - batches.channel_means(offset)[channel]
        is_known, weight = (batches.count > 0) & (found.variance < UNLINKED_VARIANCE), np.zeros_like(offset)
        for one, own in enumerate(np.eye(len(self.slope), dtype=bool)[:, channel]):
            df = np.maximum(is_known[own].sum(axis=0) - (not self.anchors), 0.0)
            if df.any():
                squares = (is_known[own] * departure[own] ** 2).sum(axis=0)
                error = ratio((is_known[own] * found.variance[own]).sum(axis=0), df)
                total = moderated_variances(squares[None], df[None], Trend(np.nan_to_num(brightness[one])))
                # The true offsets' variance is known to be small only to about one batch's worth.
                least = total.variance[0] / (total.pooled_df + 1)
                weight[own] = ratio(1, np.fmax(total.variance[0] - error, least))
        design = np.hstack(
            [np.eye(len(channel), n_columns), -np.eye(len(self.slope))[channel] * (not self.anchors)]
        )
        prior = Rows(design, np.zeros_like(weight), weight)
        return replace(self, assumptions=[*self.assumptions, prior]).solved()

    def table(self, levels: Offsets, tests: Offsets, of_channel: Floats) -> GeneParameters:
        """As it is stored: on each channel's own scale, and beyond the offsets `of_channel`."""
        batches, kinds = self.batches, self.batches.kinds
        slope, common, present = self.slope[batches.channel], of_channel[batches.channel], batches.count > 0
        of_repeats = kinds.design[:, : len(slope)].T * kinds.is_repeat[kinds.kind]
        columns = {
            "n_repeats": of_repeats @ batches.cells.count,
            "offset": (levels.offset - common) * slope,
            "se": np.sqrt(levels.variance) * slope,
            "unshrunk_offset": (tests.offset - common) * slope,
            "unshrunk_se": np.sqrt(tests.variance) * slope,
        }
        is_unlinked: Booleans = present & (tests.variance == UNLINKED_VARIANCE)
        # Repeats can lack a gene that the batch's other samples have.
        return GeneParameters(slope > 0, is_unlinked * int(GeneFlag.UNLINKED), columns)

    def _evidence(self, genes: Genes) -> list[Rows]:
        """Of some genes at a time, since all cells of all genes are the largest tables of a run."""
        batches, kinds, cells = self.batches, self.batches.kinds, self.batches.cells
        channel, n_samples = batches.channel[kinds.batch], cells.n_samples[:, genes]
        mean = batches.cell_means(genes)
        mean *= ratio(1, self.slope[:, genes])[channel]
        weight = cells.count[:, genes] * self.precision[:, genes][channel]
        of_kinds = np.eye(len(n_samples), kinds.design.shape[1], len(batches.channel))
        weak = Rows(of_kinds, np.zeros_like(n_samples), _WEAK * n_samples)
        return [Rows(kinds.design, mean, weight), weak, *(own.on(genes) for own in self.anchors)]

    def _effects(self) -> Floats:
        """(terms, genes): those of the formula's terms, within the kinds."""
        n_terms, batches = self.batches.kinds.features.shape[1], self.batches
        if not n_terms:
            return np.empty((0, self.slope.shape[1]))
        sparsity = Sparsity(np.ones((1, n_terms)))
        sums = np.zeros((sparsity.n_sums, self.slope.shape[1]))
        is_response = (sparsity.rows == n_terms)[:, None]
        for channel, slope in enumerate(self.slope):
            scale = np.where(is_response, ratio(batches.gain[channel], slope), slope > 0)
            sums += scale * batches.moments.get(f"terms {channel}", 0)
        return Solution(sparsity, sums).coefficients


def provisional_offsets(batches: Batches) -> Floats:
    """Offsets that are good enough for a second survey to see each gene's spread within batches."""
    kinds, slope = batches.kinds, batches.gain[:, None] * np.ones(batches.removed.shape[1])
    offset = Joining(batches, slope, np.ones_like(slope)).solved().offset * slope[batches.channel]
    sizes = np.bincount(kinds.batch, kinds.sizes[kinds.kind]).astype(float)[:, None]
    return np.asarray(offset - batches.channel_means(offset, sizes)[batches.channel])
