"""Generalised least squares for every gene, and the moderated t and F of Smyth (2004).

    level = design · coefficients + shares · channels' errors + membership · batches' errors
            + subject's intercept + residual

An error that samples share is one more column, with a prior for its coefficient. So it counts once, however
many samples it touches, and drops out where the sides of the test share it too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from fastcal.core.chunk import Booleans, Floats
from fastcal.differential.groups.design import Regression, centred
from fastcal.differential.groups.subjects import Strata, subjects_columns
from fastcal.models.observations import BatchErrors
from fastcal.statistics.least_squares import Equations, Solution, Sparsity
from fastcal.statistics.random_effects import strata_variances
from fastcal.statistics.summaries import ratio
from fastcal.statistics.variances import Trend, Variances, moderated_variances

# Degrees of freedom below this are rounding.
_NO_DF = 1e-6
# A coefficient that is pinned has this share of its own variance.
_PINNED = 1e-13
# The subjects' variances have settled when they move by this share on average. Each step gains a digit or so.
_SETTLED, _MOST_STEPS = 1e-4, 12


@dataclass(frozen=True)
class Weighing:
    """What a fit takes as known.

    penalty: the channels' precision, which is weighed against residuals of the variance `assumed` (genes,).
    scale: (parts, genes), that variance over each part's own.
    loading: (2, parts, genes), with subjects: how those follow from the variances within and between them.
    """

    penalty: Floats
    assumed: Floats
    scale: Floats
    loading: Floats | None = None


class Unevenness(NamedTuple):
    """What follows where the samples that count most in a test vary more, or less, than the others.

    inflation: the tested coefficients' variance, over what equal samples would give.
    kept_df: the share of an F test's degrees of freedom that remains.
    """

    inflation: float = 1.0
    kept_df: float = 1.0


@dataclass(frozen=True)
class Estimates:
    """Each is (genes,) unless it says otherwise.

    coefficients: (tested, genes), NaN where a single one cannot be estimated.
    variances: of the residuals, in each part of the samples, or within and between subjects.
    leverage: (parts, genes), what a part's variance adds to that of a single coefficient.
    shared: what the shared errors add to it.
    """

    coefficients: Floats
    variances: Variances
    leverage: Floats
    shared: Floats
    weighing: Weighing

    @property
    def variance(self) -> Floats:
        return np.asarray(self.variances.variance.mean(axis=0))

    def t_variance(self, further: Floats | float, shared_df: Floats | float) -> tuple[Floats, Floats]:
        """The coefficient's variance with a `further` one that is known, and Satterthwaite's df."""
        parts = self.leverage * self.variances.variance
        own = parts.sum(axis=0)
        with np.errstate(divide="ignore", invalid="ignore"):
            own_df = np.minimum(own**2 / (parts**2 / self.variances.df).sum(axis=0), self.variances.pooled_df)
            total = own + self.shared + further
            return total, total**2 / (own**2 / own_df + self.shared**2 / shared_df)


class GeneFits:
    """Samples are added in their order, so that chunks and threads change no bit."""

    def __init__(
        self,
        regression: Regression,
        centre: Floats,
        n_channels: int = 1,
        batches: BatchErrors | None = None,
        *,
        by_side: bool = False,
    ) -> None:
        """`centre` is near each gene's mean. `by_side` gives each side of a t test a variance of its own."""
        (n_samples, n_fixed), self._centre = regression.matrix.shape, centre
        self._tested = np.arange(n_fixed - regression.n_tested, n_fixed)
        self._channels = n_fixed + np.arange(n_channels - 1)
        columns = [
            regression.matrix[:, : self._tested[0]],
            centred(regression.tested),
            np.ones((n_samples, n_channels - 1)),
        ]
        share_of, ties = [np.full(n_fixed, -1), np.arange(1, n_channels)], np.zeros((0, 0))
        if batches:
            ties, n_latent = batches.ties, batches.ties.shape[1] - len(batches.channel)
            columns += [batches.membership, np.zeros((n_samples, n_latent))]
            share_of += [batches.channel, np.full(n_latent, -1)]
        self._design = np.hstack(columns)
        ties = np.pad(ties, [(0, 0), (self._design.shape[1] - ties.shape[1], 0)])
        subject, is_single = regression.repeated, regression.n_tested == 1
        means = self._design[:0] if subject is None else subjects_columns(self._design, subject)
        self._sparsity = Sparsity(self._design, ties, means, last=self._tested.tolist() * is_single)
        self.part = regression.side if by_side and is_single and subject is None else np.zeros(n_samples, int)
        n_sums = self._sparsity.n_first if subject is None else None
        self._parts = [
            Equations(self._sparsity, centre, np.concatenate(share_of), n_sums)
            for _ in range(self.part.max() + 1)
        ]
        self._strata = None if subject is None else Strata(self._sparsity, self._parts[0], means)
        self._ends = np.diff(np.arange(n_samples) if subject is None else subject, append=-1) != 0
        self._ties, self._batches = ties, batches
        self.has_shared_errors = self._design.shape[1] > n_fixed

    def add(
        self, samples: slice, level: Floats, weight: Floats | None = None, share: Floats | None = None
    ) -> None:
        design = self._design[samples]
        if self._strata is None:
            for part, equations in enumerate(self._parts):
                equations.add(design, level, weight, share, np.flatnonzero(self.part[samples] == part))
            return
        *whole, unfinished = np.split(np.arange(len(design)), np.flatnonzero(self._ends[samples]) + 1)
        for rows in whole:
            self._parts[0].add(design, level, weight, share, rows)
            self._strata.end_subject()
        self._parts[0].add(design, level, weight, share, unfinished)
        if samples.stop == len(self._design):
            self._parts, self._sizes = self._strata.finish()

    def forget(self, genes: Booleans) -> None:
        """As if no sample had seen them."""
        for own in self._parts:
            own.sums[:, genes], own.count[genes] = 0, 0

    @property
    def mean(self) -> Floats:
        """Each gene's weighted mean level."""
        total, moment = (sum(own.sums[at] for own in self._parts) for at in self._sparsity.slot[0, [0, -1]])
        return np.where(total > 0, self._centre + ratio(moment, np.asarray(total)), np.nan)

    def estimate(self, trend: Trend | None, penalty: Floats, assumed: Floats) -> Estimates:
        """`penalty` is an observer's `channel_precision`. The residuals' variance is `assumed`."""
        if self._strata is None:
            weighing = Weighing(penalty, assumed, np.ones((len(self._parts), len(assumed))))
            coefficients, squares, df, leverage, shared = self._fit(weighing)
            variances = moderated_variances(squares, df, trend)
            return Estimates(coefficients, variances, leverage, shared, weighing)

        # The strata's variances and the fit depend on each other. With equal subjects one step settles both.
        assumed = np.where(assumed > 0, assumed, 1)
        working = assumed * (1 + self._sizes[:, None]) / 2
        _, squares, df, *_ = self._fit(Weighing(penalty, assumed, assumed / working))
        for _ in range(_MOST_STEPS):
            variances, loading = strata_variances(squares, df, self._sizes, working, trend)
            found = (loading * variances.variance[:, None]).sum(axis=0)
            is_known = (found > 0).all(axis=0)
            moved = np.abs(found / working - 1)[:, is_known].sum() / max(is_known.sum(), 1)
            working = np.where(is_known, found, working)
            weighing = Weighing(penalty, working[0], working[0] / working, loading)
            coefficients, squares, df, leverage, shared = self._fit(weighing)
            if moved < _SETTLED:
                break
        variances.variance[:, ~is_known] = np.nan
        return Estimates(coefficients, variances, (loading * leverage).sum(axis=1), shared, weighing)

    def _fit(self, weighing: Weighing) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        """The tested coefficients, each part's squares, df and leverage, and the shared variance."""
        sparsity, n_genes, is_single = self._sparsity, len(self._centre), len(self._tested) == 1
        coefficients, shared = np.empty((len(self._tested), n_genes)), np.zeros(n_genes)
        squares, df, leverage = np.zeros((3, len(self._parts), n_genes))
        for genes, sums in self._systems(weighing):
            solution, parts = Solution(sparsity, sums), [own.sums[:, genes] for own in self._parts]
            scale = weighing.scale[:, genes]
            coefficients[:, genes] = solution.coefficients[self._tested]
            if is_single:
                unit = np.eye(sparsity.size)[:, self._tested].repeat(sums.shape[1], axis=1)
                influence = solution.solve(unit)
                own_share = scale * [sparsity.squares(own, influence) for own in parts]
                leverage[:, genes] = scale * own_share
                shared[genes] = influence[self._tested[0]] - own_share.sum(axis=0)
                coefficients[:, genes][~solution.is_independent[self._tested]] = np.nan
            if len(parts) == 1 and not self.has_shared_errors:
                squares[0, genes] = solution.residual_squares
                df[0, genes] = -solution.is_independent.sum(axis=0)
            else:
                squares[:, genes] = [sparsity.squares(own, solution.coefficients, -1.0) for own in parts]
                df[:, genes] = -scale * [sparsity.trace(own, solution.inverse) for own in parts]
        df += [own.count for own in self._parts]
        shared = np.maximum(shared, 0) * weighing.assumed * self.has_shared_errors
        return coefficients, squares * (df > _NO_DF), df * (df > _NO_DF), leverage, shared

    def f_test(
        self, found: Estimates, null: Floats, null_variance: Floats, uneven: Unevenness
    ) -> tuple[Floats, Floats]:
        """The statistic and p-value, against `null` coefficients with `null_variance` (tested, genes)."""
        sparsity, tested = self._sparsity, self._tested
        weighing, leverage = found.weighing, np.empty_like(found.weighing.scale)
        explained, rank = np.empty((2, len(self._centre)))
        # The variance of a row of weight 1.
        unit = uneven.inflation * (found.variance if weighing.loading is None else weighing.assumed)
        unit = np.where(found.variance > 0, unit, np.nan)
        for genes, sums in self._systems(weighing):
            free, diagonal = Solution(sparsity, sums), sparsity.diagonal[tested]
            least = _PINNED / np.maximum(sums[diagonal], 1)
            weight = 1 / np.fmax(null_variance[:, genes] / unit[genes], least)
            sums[diagonal] += weight
            sums[sparsity.slot[-1, tested]] += weight * null[:, genes]
            sums[sparsity.slot[-1, -1]] += (weight * null[:, genes] ** 2).sum(axis=0)
            pinned = Solution(sparsity, sums)
            explained[genes] = pinned.residual_squares - free.residual_squares
            rank[genes] = len(tested) + free.is_independent.sum(axis=0) - pinned.is_independent.sum(axis=0)
            if self._strata:
                gained = free.inverse - pinned.inverse
                leverage[:, genes] = [sparsity.trace(own.sums[:, genes], gained) for own in self._parts]
        rank[rank <= 0] = np.nan
        statistic, df = np.maximum(explained, 0) / rank / unit, found.variances.df[0]
        if weighing.loading is not None:
            # Satterthwaite's df, for the mean over the tested directions.
            leverage = (weighing.loading * weighing.scale**2 * leverage).sum(axis=1)
            df = replace(found, leverage=leverage, shared=np.zeros(1)).t_variance(0, np.inf)[1]
        rank *= uneven.kept_df
        with np.errstate(invalid="ignore"):
            return statistic, np.where(
                np.isinf(df), chdtrc(rank, statistic * rank), fdtrc(rank, df, statistic)
            )

    def _systems(self, weighing: Weighing) -> Iterator[tuple[slice, Floats]]:
        """Some genes at a time, and the sums of their samples and priors together."""
        rows, columns = np.tril_indices(len(self._channels))
        slots = self._sparsity.slot[self._channels[rows], self._channels[columns]]
        for genes in self._sparsity.gene_spans(len(self._centre)):
            # The ties are added up anew for each fit, since their sums for all genes are large.
            priors = Equations(self._sparsity, np.zeros(genes.stop - genes.start))
            if batches := self._batches:
                weight = batches.weight[:, genes] * (1 if batches.is_bounded else weighing.assumed[genes])
                priors.add(self._ties, np.zeros_like(weight), weight)
            sums = priors.sums
            sums[slots] += weighing.penalty[genes][:, rows, columns].T * weighing.assumed[genes]
            for own, scale in zip(self._parts, weighing.scale, strict=True):
                sums[: len(own.sums)] += own.sums[:, genes] * scale[genes]
            yield genes, sums
