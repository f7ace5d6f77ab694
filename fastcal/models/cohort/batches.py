"""Each batch's offset for each gene. It is least squares on these rows, as docs/batches.md explains:

a cell's mean = its batch's offset + its kind's level       what the repeats show
a study's level = its terms' effects                        what `alike=` says
a batch's offset = its channel's                            what shrinks the offsets
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fastcal.core.calibration import GeneFlag, GeneParameters, Moments
from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.core.threads import lent_threads, ordered_map
from fastcal.models.cohort.kinds import Cells, Kinds
from fastcal.models.cohort.offsets import UNLINKED_VARIANCE
from fastcal.statistics.least_squares import Equations, Solution, Sparsity
from fastcal.statistics.summaries import evenly_spaced, ratio
from fastcal.statistics.variances import PRIOR_DF, Trend, moderated_variances

# The precision with which each sample is taken to be average. It places what nothing else does, and no more.
_WEAK = 1e-5
# The real gaps between studies, in units of a gene's variance, are sought between these, on so many genes.
_GAP_RANGE, _GAP_STEPS, _GAP_GENES = (1e-4, 1e2), 12, 1000

Genes = slice | list[int]


class Rows(NamedTuple):
    """`design` is (rows, batches + kinds + channels), or has fewer columns. The others are (rows, genes)."""

    design: Floats
    response: Floats
    weight: Floats


@dataclass(frozen=True)
class Offsets:
    """Each is (batches, genes), on the scale of the levels."""

    offset: Floats
    variance: Floats


@dataclass(frozen=True)
class Batches:
    """A survey of batches.

    channel: (batches,). gain: (channels,), the units of the `moments`.
    removed: (batches, genes), the offsets that the values were without.
    """

    kinds: Kinds
    channel: Integers
    gain: Floats
    removed: Floats
    cells: Cells
    moments: Moments

    @cached_property
    def count(self) -> Floats:
        """(batches, genes): the samples in each."""
        return np.asarray(self.kinds.design[:, : len(self.channel)].T @ self.cells.count)

    def provisional(self) -> Floats:
        """Offsets that are good enough for a second survey to see each gene's spread within batches."""
        slope = self.gain[:, None] * np.ones(self.removed.shape[1])
        offset = Joining(self, slope, np.ones_like(slope)).solved().offset * slope[self.channel]
        sizes = np.bincount(self.kinds.batch, self.kinds.sizes[self.kinds.kind]).astype(float)[:, None]
        return np.asarray(offset - self.channel_means(offset, sizes)[self.channel])

    def channel_means(self, offset: Floats, count: Floats | None = None) -> Floats:
        """(channels, genes), over the samples."""
        of_channel = np.eye(len(self.gain))[:, self.channel]
        count = self.count if count is None else count
        return ratio(of_channel @ (count * offset), of_channel @ count)

    def bridge_df(self) -> tuple[int, int]:
        """The differences between channels that the repeats show, and those that the offsets leave."""
        kinds, size = self.kinds, len(self.gain)
        cells = np.column_stack([kinds.kind, self.channel[kinds.batch]])
        n_differences = int(kinds.sizes @ (np.bincount(np.unique(cells, axis=0)[:, 0]) - 1))
        by_channel = replace(kinds, kind=np.unique(cells, axis=0, return_inverse=True)[1].ravel())
        of_channels = kinds.joined(*(np.flatnonzero(self.channel == one) for one in range(size)))
        apart, together, channels_apart = (
            len(set(own)) for own in (by_channel.joined(), kinds.joined(), of_channels)
        )
        return n_differences - (size - channels_apart), n_differences - (apart - together)

    def noise(self, channel: int, brightness: Floats, total: Floats) -> tuple[Floats, float] | None:
        """The variance between a sample's runs on a channel, and its df. `total` is that between samples."""
        kinds, trend = self.kinds, Trend(np.nan_to_num(brightness))
        share = np.bincount(kinds.kind, self.channel[kinds.batch] == channel) / np.bincount(kinds.kind)
        return (
            self._between_repeats(kinds.is_repeat & (share == 1), channel, trend)
            or self._between_repeats(kinds.is_repeat & (share > 0), channel, trend)
            or self._beside_others(channel, trend, total)
        )

    def _between_repeats(self, within: Booleans, channel: int, trend: Trend) -> tuple[Floats, float] | None:
        """From what the offsets leave of the differences `within` some kinds. Of one control's, nothing."""
        kinds, cells = self.kinds, self.cells
        if not (own := within[kinds.kind]).any():
            return None
        n_runs, n_samples = cells.count[own].sum(axis=0), cells.n_samples[within]
        squares, df = cells.squares[own].sum(axis=0), n_runs - (n_samples - (n_samples > 0)).sum(axis=0)
        for genes, _, solution in _solutions_of([Rows(kinds.design[own], cells.mean[own], cells.count[own])]):
            squares[genes] += solution.residual_squares
            df[genes] -= solution.is_independent.sum(axis=0)
        if not (df[n_runs > 0] > 0).any():
            return None
        found = moderated_variances(squares[None], np.maximum(df, 0)[None], trend)
        return found.variance[0] * self.gain[channel] ** 2, float(np.median(found.pooled_df[df > 0]))

    def _beside_others(self, channel: int, trend: Trend, total: Floats) -> tuple[Floats, float] | None:
        """From how a repeat's runs y follow the means x of their batches' other samples.

        They share only the offset, however those samples differ between batches. So the noise is
        var(y) - cov(x, y). That is too rough for one gene, and sets the scale of a bound that is not.
        """
        df, xx, xy, yy = self._products_with_others(channel)
        if (known := (df > 0) & (total > 0)).sum() < 2:
            return None
        bound, bound_df, usual = total, PRIOR_DF, 1.0
        if (fitted := known & (df > 1)).any():
            unexplained = np.maximum(yy - ratio(xy**2, xx), 0)
            found = moderated_variances(unexplained[None], np.maximum(df - 1, 0)[None], trend)
            bound, bound_df = found.variance[0], float(np.median(found.pooled_df[fitted]))
            usual = ratio(unexplained, (df - 1) * total)[fitted].mean()
        shares = ratio(yy - xy, df * total)[known]
        # Two standard errors more, so that a few genes do not promise too much.
        share = max(shares.mean(), 0) + 2 * shares.std(ddof=1) / np.sqrt(len(shares))
        return bound * (share / usual if share < usual else 1), bound_df

    def _products_with_others(self, channel: int) -> Floats:
        """(4, genes): the df and the sums xx, xy and yy, each about its kind's mean."""
        kinds, count = self.kinds, self.cells.count
        mean = self.cells.mean * self.gain[channel] + self.removed[kinds.batch]
        is_repeat = kinds.is_repeat[kinds.kind]
        of_batch = kinds.design[:, : len(self.channel)].T * ~is_repeat
        n_others, others = of_batch @ count, ratio(of_batch @ (count * mean), of_batch @ count)
        sums, is_used = np.zeros((4, count.shape[1])), is_repeat & (self.channel[kinds.batch] == channel)
        for kind in np.unique(kinds.kind[is_used]):
            own = np.flatnonzero(is_used & (kinds.kind == kind))
            weight = count[own] * (n_others[kinds.batch[own]] > 0)
            x, y = (
                values - ratio((weight * values).sum(axis=0), weight.sum(axis=0))
                for values in (others[kinds.batch[own]], mean[own])
            )
            sums[0] += np.maximum((weight > 0).sum(axis=0) - 1, 0)
            sums[1:] += [(weight * product).sum(axis=0) for product in (x * x, x * y, y * y)]
        return sums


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
            return [*self._evidence(genes), *(_on(genes, own) for own in self.assumptions)]

        for genes, sparsity, solution in _solutions(rows, n_samples.shape[1]):
            average = np.zeros_like(solution.coefficients)
            if not self.anchors:
                share = ratio(n_samples[:, genes], n_samples[:, genes].sum(axis=0))
                average[n_batches : n_batches + len(share)] = share
            with_average = solution.solve(average)
            offset[:, genes] = solution.coefficients[:n_batches] + (average * solution.coefficients).sum(
                axis=0
            )
            variance[:, genes] = (
                solution.inverse[sparsity.diagonal[:n_batches]] + 2 * with_average[:n_batches]
            )
            variance[:, genes] += (average * with_average).sum(axis=0)
        return Offsets(offset, np.clip(variance * self.design_effect, 0, UNLINKED_VARIANCE))

    def alike(self, variance: Floats, sampled: Floats, least: float = 0.0) -> tuple[Self, float]:
        """With the studies taken to be alike, and the variance of their real gaps over the gene's `variance`.

        `sampled` (genes,) is the part of that variance which the cells' own weights do not hold. `least` is
        the gap that a stored cohort's own sampling gives.
        """
        kinds, n_samples = self.batches.kinds, self.batches.cells.n_samples[self.batches.kinds.is_study]
        columns = len(self.batches.channel) + np.flatnonzero(kinds.is_study)
        design, effects = (
            np.eye(kinds.design.shape[1])[columns],
            kinds.features[kinds.is_study] @ self._effects(),
        )

        def rows(gap: float) -> Rows:
            return Rows(design, effects, ratio(n_samples, sampled + (least + gap) * variance * n_samples))

        # Paule and Mandel's rule: the gaps are as wide as makes the residuals as large as expected.
        some = evenly_spaced(np.flatnonzero((n_samples > 0).sum(axis=0) > (not self.anchors)), _GAP_GENES)
        evidence, (low, high) = self._evidence(some), _GAP_RANGE
        for _ in range(_GAP_STEPS):
            own, squares, df = _on(some, rows(middle := np.sqrt(low * high))), 0.0, 0.0
            for genes, sparsity, solution in _solutions_of([*evidence, own]):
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
                squares, error = (
                    (is_known[own] * table[own]).sum(axis=0) for table in (departure**2, found.variance)
                )
                trend = Trend(np.nan_to_num(brightness[one]))
                total = moderated_variances(squares[None], df[None], trend)
                spread = np.fmax(
                    total.variance[0] - ratio(error, df), total.variance[0] / (total.pooled_df + 1)
                )
                weight[own] = ratio(1, spread)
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
        mean = cells.mean[:, genes] * batches.gain[channel, None] + batches.removed[:, genes][kinds.batch]
        mean *= ratio(1, self.slope[:, genes])[channel]
        weight = cells.count[:, genes] * self.precision[:, genes][channel]
        of_kinds = np.eye(len(n_samples), kinds.design.shape[1], len(batches.channel))
        weak = Rows(of_kinds, np.zeros_like(n_samples), _WEAK * n_samples)
        return [Rows(kinds.design, mean, weight), weak, *(_on(genes, own) for own in self.anchors)]

    def _effects(self) -> Floats:
        """(terms, genes): those of the formula's terms, within the kinds."""
        n_terms, batches = self.batches.kinds.features.shape[1], self.batches
        if not n_terms:
            return np.empty((0, self.slope.shape[1]))
        sparsity = Sparsity(np.ones((1, n_terms)))
        sums, is_response = (
            np.zeros((sparsity.n_sums, self.slope.shape[1])),
            (sparsity.rows == n_terms)[:, None],
        )
        for channel, slope in enumerate(self.slope):
            scale = np.where(is_response, ratio(batches.gain[channel], slope), slope > 0)
            sums += scale * batches.moments.get(f"terms {channel}", 0)
        return Solution(sparsity, sums).coefficients


def _on(genes: Genes, rows: Rows) -> Rows:
    return Rows(rows.design, rows.response[:, genes], rows.weight[:, genes])


def _solutions_of(rows: Sequence[Rows]) -> Iterator[tuple[slice, Sparsity, Solution]]:
    return _solutions(lambda genes: [_on(genes, own) for own in rows], rows[0].weight.shape[1])


def _solutions(
    rows_of: Callable[[Genes], Sequence[Rows]], n_genes: int
) -> Iterator[tuple[slice, Sparsity, Solution]]:
    """Some genes at a time."""
    designs = [own.design for own in rows_of(slice(0))]
    size = max(design.shape[1] for design in designs)
    designs = [np.pad(design, [(0, 0), (0, size - design.shape[1])]) for design in designs]
    sparsity = Sparsity(*designs)

    def solve(genes: slice) -> tuple[slice, Sparsity, Solution]:
        equations = Equations(sparsity, np.zeros(genes.stop - genes.start))
        for design, own in zip(designs, rows_of(genes), strict=True):
            equations.add(design, own.response, own.weight)
        return genes, sparsity, Solution(sparsity, equations.sums)

    return ordered_map(solve, sparsity.gene_spans(n_genes), lent_threads())
