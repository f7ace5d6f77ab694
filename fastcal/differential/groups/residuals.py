"""What the residuals of some genes show together: samples that vary more, and samples that are alike."""

from collections.abc import Iterator, Mapping

import numpy as np
from scipy.special import betaincc

from fastcal.core.chunk import Floats, Integers
from fastcal.core.errors import examples, quote
from fastcal.core.notes import log
from fastcal.differential.groups.blocks import is_nested, within_blocks
from fastcal.differential.groups.design import Regression
from fastcal.differential.groups.fits import Unevenness
from fastcal.statistics.least_squares import independent
from fastcal.statistics.summaries import column_moments, evenly_spaced, positive_median, ratio
from fastcal.statistics.variances import typical_ratios

# Genes are correlated, so more than this many tell little more of the samples.
_MOST_GENES = 1000
# Large cohorts keep fewer, so that a table of their levels takes 16 MiB, but enough for a variance to 10%.
_MOST_LEVELS, _LEAST_GENES = 1 << 21, 200
# Many sheets and columns are tried, and a warning that is often false would be ignored.
_CHANCE = 1e-3
# A variance that is understated by less than this puts under 6.2% of the null genes below p = 0.05.
_HARMLESS = 1.1
# A missing level is replaced by its fitted value this often.
_REFITS = 4


class Residuals:
    """Keeps all samples' levels of some genes, where the design gives a reason to look at them."""

    def __init__(
        self, regression: Regression, shared: Floats, n_levels: Integers, part: Integers | None
    ) -> None:
        """`shared` has a column for each error that the test allows for. `n_levels` counts each gene's in
        a pilot. `part` is each sample's, as the fit has them, or None if all are taken to vary equally.
        """
        self._regression, self._shared = regression, shared
        self._part = part if part is not None and _may_be_uneven(regression, part) else None
        fullest = np.flatnonzero(n_levels >= positive_median(n_levels.astype(float)))
        n_genes = min(max(_MOST_LEVELS // len(shared), _LEAST_GENES), _MOST_GENES)
        n_genes *= bool(regression.nested) or self._part is not None
        self._genes = np.array(evenly_spaced(fullest, n_genes), np.int64)
        self._levels = np.empty((len(shared), len(self._genes)), np.float32)
        self._known_variance = np.ones(len(shared))

    def add(self, samples: slice, level: Floats, weight: Floats | None) -> None:
        self._levels[samples] = level.take(self._genes, axis=1)
        if weight is not None:
            variances = ratio(1, weight.take(self._genes, axis=1))
            mean = ratio(variances.sum(axis=1), (variances > 0).sum(axis=1))
            self._known_variance[samples] = np.where(mean > 0, mean, 1)

    def unevenness(self) -> Unevenness:
        """Each sample, or subject, has a ratio of variances that the genes share (Box 1954)."""
        if (part := self._part) is None or not len(self._genes):
            return Unevenness()
        regression, scale = self._regression, self._known_variance[:, None] ** -0.5
        basis = _basis(scale * np.hstack([regression.matrix, self._shared]))
        tested = _basis(scale * regression.matrix)[:, -regression.n_tested :]
        residuals, seen = self._residuals(basis, scale), ~np.isnan(self._levels)
        if (subject := regression.repeated) is not None:
            first = np.unique(subject, return_index=True)[1]
            scale = _variance_of_means(residuals, subject)[:, None] ** -0.5
            tested = _basis(np.add.reduceat(tested, first) / scale)
            basis, residuals = _between_subjects(basis, residuals, subject, scale)
            seen, part = np.logical_or.reduceat(seen, first), part[first]
        df = np.maximum(1 - (basis**2).sum(axis=1), 0)
        ratios = typical_ratios(np.square(residuals, out=residuals), df[:, None] * seen)
        # The fit gives each part its mean. A part with no residuals keeps the ratio 1.
        fitted = ((np.bincount(part, df * ratios) + 1e-9) / (np.bincount(part, df) + 1e-9))[part]
        covariance = tested.T @ (ratios[:, None] * tested)
        total = np.trace(covariance)
        return Unevenness(
            inflation=total / (fitted @ tested**2).sum(),
            kept_df=total**2 / (covariance**2).sum() / len(covariance),
        )

    def overlooked(self) -> Iterator[tuple[str, float]]:
        """The `nested` columns whose samples are alike, and their blocks' variance over that of chance.

        Genes are correlated, so chance is judged by rotating all their residuals together.
        """
        if not (blocks := self._regression.nested):
            return
        basis = _basis(np.hstack([self._regression.matrix, self._shared]))
        residuals = self._residuals(basis, np.ones(1))
        if (subject := self._regression.repeated) is not None:
            first = np.unique(subject, return_index=True)[1]
            blocks = {name: codes[first] for name, codes in blocks.items() if is_nested(subject, codes)}
            basis, residuals = _between_subjects(basis, residuals, subject, np.ones(1))
        residuals *= ratio(1, np.linalg.norm(residuals, axis=0).round(9))
        total, df = (residuals**2).sum(), len(basis) - basis.shape[1]
        narrow = residuals if len(residuals) > len(self._genes) else residuals.T
        for name, codes in blocks.items():
            inside, own = within_blocks(residuals, codes), _basis(within_blocks(basis, codes))
            block_df = len(np.unique(codes)) + own.shape[1] - basis.shape[1]
            if total == 0 or not 0 < block_df < df:
                continue
            share, expected = 1 - ((inside**2).sum() - ((own.T @ inside) ** 2).sum()) / total, block_df / df
            # The beta distribution with the mean and variance that the share has under rotation.
            correlation = max(((narrow.T @ narrow) ** 2).sum() / total**2 - 1 / df, 1e-12)
            size = (df - 1) * (df + 2) / (2 * df * correlation) - 1
            chance = betaincc(size * expected, size * (1 - expected), min(share, 1))
            if share > _HARMLESS * expected and chance < _CHANCE:
                yield name, share / expected

    def _residuals(self, basis: Floats, scale: Floats) -> Floats:
        """(samples, genes), of the levels times `scale`. They are 0 where a level is missing."""
        missing = np.isnan(self._levels)
        residuals: Floats = self._levels.astype(float)
        residuals -= np.nan_to_num(column_moments(residuals)[1])
        residuals *= scale
        for _ in range(1 + _REFITS * missing.any()):
            residuals[missing] = 0
            residuals -= basis @ (basis.T @ residuals)
        residuals[missing] = 0
        return residuals


def warn_of_overlooked(excess: Mapping[str, float]) -> None:
    if excess:
        first, *others = sorted(excess, key=lambda name: -excess[name])
        log.warning(
            f"Samples with the same {quote(first)} are more alike than chance makes them, and what is tested "
            "differs only between such samples. The test takes them as independent, so its p-values are too "
            f"small. Make {quote(f'(1|{first})')} the random term of the formula in `design=`."
            + f" The like holds for {examples(others)}."
            * bool(others)
        )


def _may_be_uneven(regression: Regression, part: Integers) -> bool:
    if (subject := regression.repeated) is not None:
        # A change within subjects does not rest on their means, which are all that is looked at.
        return not within_blocks(regression.tested, subject).any()
    # Where each part is one cell of what is tested, as with two groups, the fit has its variance.
    cells = np.unique(np.column_stack([part, regression.tested.round(9)]), axis=0)
    return len(cells) > len(np.unique(part))


def _between_subjects(
    basis: Floats, residuals: Floats, subject: Integers, scale: Floats
) -> tuple[Floats, Floats]:
    """The basis and the residuals of a regression on the subjects' means, times `scale`."""
    first = np.unique(subject, return_index=True)[1]
    # What varies mostly within subjects, such as time, was estimated there, and costs their means nothing.
    within = within_blocks(basis, subject)
    share_within, axes = np.linalg.eigh(within.T @ within)
    between = basis @ axes[:, share_within < 1 / 2]
    between, means = (scale * (own - within_blocks(own, subject))[first] for own in (between, residuals))
    basis = _basis(between)
    return basis, means - basis @ (basis.T @ means)


def _variance_of_means(residuals: Floats, subject: Integers) -> Floats:
    """(subjects,), over that of one sample, in a typical gene."""
    sizes = np.bincount(subject)
    sizes = sizes[sizes > 0]
    within = ratio((within_blocks(residuals, subject) ** 2).sum(axis=0), (residuals**2).sum(axis=0))
    own_share = min(positive_median(within) * (len(subject) - 1) / (len(subject) - len(sizes)), 1)
    return np.asarray(1 - own_share + own_share / sizes)


def _basis(matrix: Floats) -> Floats:
    return np.linalg.qr(matrix[:, independent(matrix)])[0]
