"""Generalised least squares for every gene, and the moderated t and F of Smyth (2004).

    level = design · coefficients + shares · channels' errors + membership · batches' errors + residual

An error that samples share is one more column, with a prior for its coefficient. So it counts once, however
many samples it touches, and drops out where the sides of the test share it too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from fastcal.core.chunk import Booleans, Floats
from fastcal.differential.groups.design import Regression, centred
from fastcal.models.observations import BatchErrors
from fastcal.statistics.least_squares import Equations, Solution, Sparsity
from fastcal.statistics.summaries import ratio
from fastcal.statistics.variances import Trend, Variances, moderated_variances

# Degrees of freedom below this are rounding.
_NO_DF = 1e-6
# A coefficient that is pinned has this share of its own variance.
_PINNED = 1e-13


@dataclass(frozen=True)
class Estimates:
    """Each is (genes,) unless it says otherwise.

    coefficients: (tested, genes), NaN where a single one cannot be estimated.
    variances: of the residuals, in each part of the samples.
    leverage: (parts, genes), what a part's variance adds to that of a single coefficient.
    shared: what the shared errors add to it.
    penalty, assumed: the channels' precision and the residual variance that the fits took as known.
    """

    coefficients: Floats
    variances: Variances
    leverage: Floats
    shared: Floats
    penalty: Floats
    assumed: Floats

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
        self._sparsity = Sparsity(self._design, ties, last=self._tested.tolist() * (regression.n_tested == 1))
        self._part = regression.side if by_side and regression.n_tested == 1 else np.zeros(n_samples, int)
        self._parts = [
            Equations(self._sparsity, centre, np.concatenate(share_of)) for _ in range(self._part.max() + 1)
        ]
        self._ties = Equations(self._sparsity, np.zeros(len(centre)))
        if batches:
            self._ties.add(ties, np.zeros(batches.weight.shape), batches.weight)
        self._ties_are_relative = bool(batches and batches.is_bounded)
        self.has_shared_errors = self._design.shape[1] > n_fixed

    def add(
        self, samples: slice, level: Floats, weight: Floats | None = None, share: Floats | None = None
    ) -> None:
        for part, equations in enumerate(self._parts):
            equations.add(
                self._design[samples], level, weight, share, np.flatnonzero(self._part[samples] == part)
            )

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
        sparsity, n_genes, is_single = self._sparsity, len(self._centre), len(self._tested) == 1
        coefficients, shared = np.empty((len(self._tested), n_genes)), np.zeros(n_genes)
        squares, df, leverage = np.zeros((3, len(self._parts), n_genes))
        for genes, sums in self._systems(penalty, assumed):
            solution, parts = Solution(sparsity, sums), [own.sums[:, genes] for own in self._parts]
            coefficients[:, genes] = solution.coefficients[self._tested]
            if is_single:
                influence = solution.solve(
                    np.eye(sparsity.size)[:, self._tested].repeat(sums.shape[1], axis=1)
                )
                leverage[:, genes] = [sparsity.squares(own, influence) for own in parts]
                shared[genes] = influence[self._tested[0]] - leverage[:, genes].sum(axis=0)
                coefficients[:, genes][~solution.is_independent[self._tested]] = np.nan
            if len(parts) == 1 and not self.has_shared_errors:
                squares[0, genes], df[0, genes] = (
                    solution.residual_squares,
                    -solution.is_independent.sum(axis=0),
                )
            else:
                squares[:, genes] = [sparsity.squares(own, solution.coefficients, -1.0) for own in parts]
                df[:, genes] = [-sparsity.trace(own, solution.inverse) for own in parts]
        df += [own.count for own in self._parts]
        variances = moderated_variances(squares * (df > _NO_DF), df * (df > _NO_DF), trend)
        shared = np.maximum(shared, 0) * assumed * self.has_shared_errors
        return Estimates(coefficients, variances, leverage, shared, penalty, assumed)

    def f_test(self, found: Estimates, null: Floats, null_variance: Floats) -> tuple[Floats, Floats]:
        """The statistic and p-value, against `null` coefficients with `null_variance` (tested, genes)."""
        sparsity, tested = self._sparsity, self._tested
        explained, rank = np.empty((2, len(self._centre)))
        for genes, sums in self._systems(found.penalty, found.assumed):
            free, diagonal = Solution(sparsity, sums), sparsity.diagonal[tested]
            least = _PINNED / np.maximum(sums[diagonal], 1)
            weight = 1 / np.fmax(null_variance[:, genes] / found.assumed[genes], least)
            sums[diagonal] += weight
            sums[sparsity.slot[-1, tested]] += weight * null[:, genes]
            sums[sparsity.slot[-1, -1]] += (weight * null[:, genes] ** 2).sum(axis=0)
            pinned = Solution(sparsity, sums)
            explained[genes] = pinned.residual_squares - free.residual_squares
            rank[genes] = len(tested) + free.is_independent.sum(axis=0) - pinned.is_independent.sum(axis=0)
        rank[rank <= 0] = np.nan
        statistic, df = np.maximum(explained, 0) / rank / found.variance, found.variances.df[0]
        with np.errstate(invalid="ignore"):
            return statistic, np.where(
                np.isinf(df), chdtrc(rank, statistic * rank), fdtrc(rank, df, statistic)
            )

    def _systems(self, penalty: Floats, assumed: Floats) -> Iterator[tuple[slice, Floats]]:
        """Some genes at a time, and the sums of their samples and priors together."""
        rows, columns = np.tril_indices(len(self._channels))
        slots = self._sparsity.slot[self._channels[rows], self._channels[columns]]
        for genes in self._sparsity.gene_spans(len(self._centre)):
            sums = self._ties.sums[:, genes].copy()
            sums *= 1 if self._ties_are_relative else assumed[genes]
            sums[slots] += penalty[genes][:, rows, columns].T * assumed[genes]
            for own in self._parts:
                sums += own.sums[:, genes]
            yield genes, sums
