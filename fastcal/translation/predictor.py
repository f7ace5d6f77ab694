"""Predicting a target platform's values from a source's, on plain (samples, genes) arrays.

Each gene follows a curve of its own reading on the source. What the curves leave is regressed on the sample's
whole profile. Errors come from bridge samples that were held out. docs/translation.md has the method.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from fastcal.core.chunk import Booleans, Floats, Integers

# Single or double precision.
Matrix = NDArray[np.floating[Any]]

# With a sample held out, five are left, and Fisher's z of a correlation has a variance of 1 / (n - 3).
LEAST_BRIDGE = 6
# A sample with a smaller share of the source's genes deserves a warning.
FEW_GENES = 0.5
# From this size on, single precision halves the time and the memory, at a cost of about 1e-5 log2.
_SINGLE_CELLS = 2_000_000
# Enough to settle what all genes share: the curves' weights and the ridge's penalty.
_TUNING_CELLS = 200_000
# Further components of a large bridge would be shrunk to almost nothing, and each costs time in every sample.
_MOST_COMPONENTS = 256
# Up to 20 samples are held out one by one. The larger a bridge, the less a sample shapes its own curve.
_FOLDS_TIMES_SAMPLES = 400
# A prior of about 0.1 on each weight of the curves, beside residuals of about 0.6 of a gene's spread.
_CURVE_PENALTY = 30
_PENALTIES = np.logspace(-2, 4, 25)
# In standard deviations. One wild reading must not move the prediction of every other gene.
_REACH = 4
# Of the median spread, for a gene that hardly varied and would otherwise get a huge standard score.
_LEAST_SPREAD = 0.05


def most_bridge(n_genes: int) -> int:
    """How many bridge samples to learn from. The fit holds about ten such matrices."""
    return int(np.clip(20_000_000 // max(n_genes, 1), 500, 2000))


def precision_for(n_samples: int, n_genes: int) -> type[np.floating[Any]]:
    return np.float32 if n_samples * n_genes > _SINGLE_CELLS else np.float64


@dataclass(frozen=True)
class Moments:
    """Each gene's distribution on one platform, as the sums (4, genes) of powers 0 to 3 about `origin`."""

    origin: Floats
    sums: Floats

    @classmethod
    def of(cls, bridge: Matrix, others: Iterable[Matrix]) -> Self:
        origin = column_means(bridge)
        return cls(origin, sum((_power_sums(block, origin) for block in others), _power_sums(bridge, origin)))

    def take(self, genes: Integers) -> Self:
        return type(self)(self.origin[genes], self.sums[:, genes])

    def without(self, values: Matrix) -> Self:
        return type(self)(self.origin, self.sums - _power_sums(values, self.origin))

    def shape(self) -> tuple[Floats, Floats, Floats]:
        """The mean, the standard deviation, and the skewness squeezed to between -1 and 1."""
        count = np.maximum(self.sums[0], 1)
        first, second, third = self.sums[1:] / count
        spread = np.sqrt(np.maximum(second - first**2, 0) * count / np.maximum(count - 1, 1))
        varying = spread[spread > 1e-6]
        spread = np.maximum(spread, _LEAST_SPREAD * np.median(varying) if len(varying) else 1e-6)
        skewness = (third - 3 * first * second + 2 * first**3) / spread**3
        return self.origin + first, spread, np.tanh(skewness / 2)


@dataclass(frozen=True)
class Ridge:
    """The regression of some values on the components of the profile, with its held-out errors.

    intercept, counts: (genes,), the latter of the bridge samples that have the value.
    weights: (genes, components), for components of unit variance.
    errors: (genes, bridge), held out, and scaled so that the squares of a row add up to its variance.
    unseen: (genes,), further variance, where the bridge shows too little of a gene to be believed.
    """

    intercept: Floats
    counts: Integers
    weights: Matrix
    errors: Matrix
    unseen: Floats

    def predict(self, components: Matrix, genes: Integers | slice) -> Matrix:
        level: Matrix = components @ self.weights[genes].T
        level += self.intercept[genes].astype(level.dtype)
        return level

    def variance(self, lost: Floats) -> Floats:
        """(samples, genes), for samples that have `lost` these shares of their profiles."""
        held_out, explained = (np.einsum("ij,ij->i", one, one) for one in (self.errors, self.weights))
        return np.asarray(held_out + self.unseen + lost[:, None] * explained)


@dataclass(frozen=True)
class Prediction:
    """level, has_own: (samples, target genes). The latter is whether the gene's own reading was used.

    lost: (samples,), the share of the source's usual genes that the sample lacks.
    widening: (samples, target genes), a factor on the errors, for those that the bridge cannot show.
    """

    level: Matrix
    has_own: Booleans
    lost: Floats
    widening: Floats


@dataclass(frozen=True)
class Predictor:
    """All that a bridge teaches.

    mean, spread, presence: (source genes,), the last as the share of the bridge that has the gene.
    own: (target genes,), the gene's place on the source, or -1 if its reading cannot be used.
    curves: (3, target genes), the weights of `_basis`.
    centre, loadings: (components,) and (source genes, components), which turn a profile into components.
    beside_own, without_own: the ridge of what the curves leave, and that of the values themselves.
    """

    mean: Matrix
    spread: Matrix
    presence: Matrix
    own: Integers
    curves: Matrix
    centre: Matrix
    loadings: Matrix
    beside_own: Ridge
    without_own: Ridge

    def predict(self, source: Matrix) -> Prediction:
        """In double precision, unless both the `source` and the fit are in single."""
        scores = (source - self.mean) / self.spread
        lost = np.isnan(scores) @ self.presence / max(self.presence.sum(), 1)
        components = _profile(scores) @ self.loadings - self.centre
        level = self.without_own.predict(components, slice(None))

        genes = np.flatnonzero(self.own >= 0)
        own, beside = scores.take(self.own[genes], axis=1), self.beside_own.predict(components, genes)
        for weight, values in zip(self.curves[:, genes], _basis(own), strict=True):
            beside += weight * values
        has_own = np.zeros(level.shape, bool)
        has_own[:, genes] = is_read = ~np.isnan(own)
        level[has_own] = beside[is_read]
        return Prediction(level, has_own, lost.astype(np.float64), np.broadcast_to(1.0, level.shape))

    def slopes(self) -> Floats:
        """(target genes,): those of the curves. Over a gene's usual range, the S rises about half as fast."""
        return np.asarray((self.curves[0] + self.curves[2] / 2) / self.spread[self.own], np.float64)

    def standard_errors(self, found: Prediction) -> Floats:
        beside, without = (
            np.sqrt(ridge.variance(found.lost)) * student_factor(ridge.counts)
            for ridge in (self.beside_own, self.without_own)
        )
        return np.where(
            np.isnan(found.level), np.nan, np.where(found.has_own, beside, without) * found.widening
        )

    def error_of_sum(self, genes: Integers, weights: Floats, has_own: Booleans, lost: Floats) -> Floats:
        """(samples,): that of a weighted sum of `genes`. `weights` and `has_own` are (samples, those genes).

        Genes err together, so their held-out errors are summed before they are squared.
        """
        # Samples mostly have the same gaps, and then one stands for all.
        if (weights == weights[0]).all() and (has_own == has_own[0]).all():
            weights, has_own = weights[:1], has_own[:1]
        parts = [(self.beside_own, weights * has_own), (self.without_own, weights * ~has_own)]
        parts = [(ridge, own * student_factor(ridge.counts[genes])) for ridge, own in parts]
        errors = sum(own @ ridge.errors[genes] for ridge, own in parts)
        explained = sum(own @ ridge.weights[genes] for ridge, own in parts)
        unseen = sum(own**2 @ ridge.unseen[genes] for ridge, own in parts)
        return np.asarray(np.sqrt(np.square(errors).sum(1) + lost * np.square(explained).sum(1) + unseen))


@dataclass(frozen=True)
class Accuracy:
    """Each is (target genes,), on held-out bridge samples. NaN where too few of them have the gene.

    r_squared: the share of the gene's variance that is predicted. It can fall below 0.
    """

    n_bridge: Integers
    has_own: Booleans
    rmse: Floats
    r_squared: Floats


def fit(
    source: Matrix,
    target: Matrix,
    own: Integers,
    source_alone: Iterable[Matrix] = (),
    target_alone: Iterable[Matrix] = (),
) -> tuple[Predictor, Accuracy]:
    """Learn from a bridge, NaN where missing. `own` is each target gene's place on the source, or -1.

    Blocks of further samples of either platform tell the genes' spreads and skews, and never their offsets.
    """
    dtype = precision_for(len(source), max(source.shape[1], target.shape[1]))
    source, target = source.astype(dtype, copy=False), target.astype(dtype, copy=False)
    of_source, of_target = Moments.of(source, source_alone), Moments.of(target, target_alone)
    n_pairs = (~np.isnan(columns_or_nan(source, own) + target)).sum(axis=0)
    own = np.where(n_pairs >= LEAST_BRIDGE, own, -1)
    curves, left, intercept = _fit_curves(source, target, own, of_source, of_target)

    mean, spread = (one.astype(dtype) for one in of_source.shape()[:2])
    presence = (~np.isnan(source)).mean(axis=0).astype(dtype)
    profile = _profile((source - mean) / spread)
    middle = profile.mean(axis=0)
    profile -= middle
    vectors, sizes = _components(profile)
    loadings = profile.T @ (vectors * np.sqrt(len(source)) / sizes / max(len(mean), 1)).astype(dtype)

    target_mean, target_spread, _ = of_target.shape()
    beside = _fit_ridge(vectors, sizes, left, intercept, target_spread, np.flatnonzero(own >= 0))
    del left
    is_seen = (~np.isnan(target)).sum(axis=0) >= LEAST_BRIDGE
    intercept = np.where(is_seen, of_target.origin, np.where(of_target.sums[0] > 0, target_mean, np.nan))
    # The genes that the source lacks choose this penalty, if they are enough not to choose it by chance.
    lacking = is_seen & (own < 0)
    judges = np.flatnonzero(lacking if lacking.sum() >= 10 else is_seen)
    without = _fit_ridge(
        vectors, sizes, target - of_target.origin.astype(dtype), intercept, target_spread, judges
    )
    _take_out_own_gene(without, loadings, profile, own)

    predictor = Predictor(mean, spread, presence, own, curves, middle @ loadings, loadings, beside, without)
    return predictor, _accuracy(predictor, target)


def _fit_curves(
    source: Matrix, target: Matrix, own: Integers, of_source: Moments, of_target: Moments
) -> tuple[Matrix, Matrix, Floats]:
    """Each gene's curve, what it leaves of the bridge's samples when they are held out, and its intercept."""
    curves, intercept = np.zeros((3, len(own)), target.dtype), np.zeros(len(own))
    left, genes = np.full_like(target, np.nan), np.flatnonzero(own >= 0)
    if not len(genes):
        return curves, left, intercept
    tuning = _thinned(genes, len(target))
    weights = _curve_weights(_Pairs.of(source, target, own, tuning, of_source, of_target))
    pairs = _Pairs.of(source, target, own, genes, of_source, of_target)
    for rows in pairs.folds():
        basis, traits = pairs.terms(rows)
        fitted = sum(one * values for one, values in zip(weights @ traits, basis, strict=True))
        left[rows[:, None], genes] = pairs.target[rows] - fitted

    mean, spread, _ = pairs.of_source.shape()
    curves[:, genes] = weights @ pairs.traits(np.arange(0))
    basis_means = [column_means(values) for values in _basis(_standardised(pairs.source, mean, spread))]
    intercept[genes] = pairs.target_mean - (curves[:, genes] * basis_means).sum(axis=0)
    return curves, left, intercept


@dataclass(frozen=True)
class _Pairs:
    """The genes that both platforms read in the bridge. `target` is centred, and has `source`'s gaps."""

    source: Matrix
    target: Matrix
    target_mean: Floats
    of_source: Moments
    of_target: Moments

    @classmethod
    def of(
        cls, source: Matrix, target: Matrix, own: Integers, genes: Integers, of_x: Moments, of_y: Moments
    ) -> Self:
        x, y = source.take(own[genes], axis=1), target.take(genes, axis=1)
        missing = np.isnan(x) | np.isnan(y)
        x[missing] = y[missing] = np.nan
        mean = column_means(y)
        y -= mean.astype(y.dtype)
        of_y = of_y.take(genes)
        return cls(x, y, mean, of_x.take(own[genes]), Moments(of_y.origin - mean, of_y.sums))

    def folds(self) -> list[Integers]:
        count = len(self.source)
        n_folds = int(np.clip(_FOLDS_TIMES_SAMPLES // count, 2, count))
        return [np.arange(fold, count, n_folds) for fold in range(n_folds)]

    def terms(self, rows: Integers) -> tuple[list[Matrix], Floats]:
        """The centred basis in those `rows`, and the genes' traits, both as the other rows give them."""
        mean, spread, _ = self.of_source.without(self.source[rows]).shape()
        basis = _basis(_standardised(self.source, mean, spread))
        return [values[rows] - column_means(values).astype(values.dtype) for values in basis], self.traits(
            rows
        )

    def traits(self, held_out: Integers) -> Floats:
        """(traits, genes), in the target's units. The first is the slope of a straight line."""
        _, x_spread, x_skew = self.of_source.without(self.source[held_out]).shape()
        y_mean, y_spread, y_skew = self.of_target.without(self.target[held_out]).shape()
        x, y = (np.delete(values, held_out, axis=0) for values in (self.source, self.target))
        r = _shrunk_correlations(x, y, np.log([x_spread, y_spread]))
        ratio, level = np.log(y_spread / x_spread), y_mean + self.target_mean
        ratio, level = ratio - ratio.mean(), (level - level.mean()) / max(level.std(), 1)
        # A floor or a ceiling shows as skew, and lies at one end of the levels.
        modifiers = [r, x_skew, y_skew, x_skew**2, y_skew**2, x_skew * y_skew, ratio, level]
        traits = [r, np.ones(len(r)), x_skew, y_skew, *(r * np.clip(one, -3, 3) for one in modifiers)]
        return np.asarray(y_spread * np.array(traits))


def _shrunk_correlations(x: Matrix, y: Matrix, log_spreads: Floats) -> Floats:
    """Each gene's, with Fisher's z shrunk towards its regression on the two platforms' log spreads."""
    count = (~np.isnan(x)).sum(axis=0)
    x, y = (_filled(values - column_means(values).astype(values.dtype)) for values in (x, y))
    xy, xx, yy = (np.einsum("ij,ij->j", *pair).astype(np.float64) for pair in ((x, y), (x, x), (y, y)))
    # A gene that is constant on the bridge says nothing of its correlation.
    precision = np.where(np.minimum(xx, yy) > 1e-9, np.maximum(count - 3, 0), 0)
    if not (known := precision > 0).any():
        return np.zeros(len(count))
    z = np.arctanh(np.clip(xy / np.sqrt(np.maximum(xx * yy, 1e-18)), -0.9999, 0.9999))
    # With a handful of genes, a regression would pass through them all.
    basis = np.column_stack([np.ones(len(z)), *(log_spreads if known.sum() >= 10 else ())])
    expected = basis @ np.linalg.lstsq(basis[known], z[known])[0]
    between = max(np.mean((z - expected)[known] ** 2 - 1 / precision[known]), 1e-3)
    return np.asarray(np.tanh(expected + (z - expected) * between * precision / (between * precision + 1)))


def _curve_weights(pairs: _Pairs) -> Floats:
    """(3, traits): how a gene's traits give its curve. All genes share them, so a small bridge will do."""
    products: Any = 0.0
    for rows in pairs.folds():
        basis, traits = pairs.terms(rows)
        terms = [(values * trait).ravel() for values in basis for trait in traits]
        columns = _filled(np.array([*terms, pairs.target[rows].ravel() - terms[0]]))
        products += columns @ columns.T
    penalty = _CURVE_PENALTY * np.mean(pairs.of_target.shape()[1] ** 2) * np.eye(len(products) - 1)
    weights = np.linalg.solve(products[:-1, :-1] + penalty, products[:-1, -1])
    # What was fitted is the departure from the straight line.
    weights[0] += 1
    return np.asarray(weights.reshape(3, -1))


def _basis(scores: Matrix) -> Iterator[Matrix]:
    """A line, a bend and an S. None grows faster than a line, so a curve is safe beyond the bridge."""
    bend = np.sqrt(1 + scores**2)
    yield from (scores, bend, scores / bend)


def _components(profile: Matrix) -> tuple[Floats, Floats]:
    """The leading eigenvectors (bridge, components) and eigenvalues of the samples' mean products."""
    sizes, vectors = np.linalg.eigh((profile @ profile.T).astype(np.float64) / max(profile.shape[1], 1))
    kept = np.flatnonzero(sizes > 1e-5 * max(sizes[-1], 1))[-_MOST_COMPONENTS:]
    return vectors[:, kept], sizes[kept]


def _fit_ridge(
    vectors: Floats, sizes: Floats, values: Matrix, intercept: Floats, spread: Floats, judges: Integers
) -> Ridge:
    """Of `values` (bridge, genes), which it uses up. The `judges` choose the penalty, by leave-one-out."""
    counts = (~np.isnan(values)).sum(axis=0)
    missing = np.isnan(values) | (counts < LEAST_BRIDGE)
    values -= column_means(values).astype(values.dtype)
    values[missing] = 0
    vectors = vectors.astype(values.dtype)
    projected = vectors.T @ values

    def held_out(penalty: float, genes: Integers | slice) -> Matrix:
        shrunk = vectors * (sizes / (sizes + penalty)).astype(values.dtype)
        errors: Matrix = values[:, genes] - shrunk @ projected[:, genes]
        errors /= 1 - 1 / len(values) - (shrunk * vectors).sum(axis=1, keepdims=True)
        errors[missing[:, genes]] = 0
        return errors

    judges = _thinned(judges, len(values))
    penalty = min(_PENALTIES, key=lambda penalty: float(np.square(held_out(penalty, judges)).sum()))
    errors = held_out(penalty, slice(None))
    errors /= np.sqrt(np.maximum(counts, 1)).astype(values.dtype)
    projected *= (sizes / (sizes + penalty) / np.sqrt(len(values))).astype(values.dtype)[:, None]

    # A gene that was flat on the bridge is not exact: it keeps two samples' worth of a typical error.
    variance = np.einsum("ij,ij->j", errors, errors)
    typical = np.median(variance[judges] / spread[judges] ** 2) if len(judges) else 1.0
    unknown = np.maximum(spread, np.median(spread)) ** 2
    least = np.where(counts < LEAST_BRIDGE, unknown, typical * spread**2 * 2 / (counts + 2))
    return Ridge(intercept, counts, projected.T.copy(), errors.T.copy(), np.maximum(least - variance, 0))


def _take_out_own_gene(ridge: Ridge, loadings: Matrix, profile: Matrix, own: Integers) -> None:
    """The ridge serves where a gene's own reading is missing, so its errors must do without that reading."""
    genes = np.flatnonzero(own >= 0)
    slopes = np.einsum("ij,ij->i", ridge.weights[genes], loadings[own[genes]]) / len(profile) ** 0.5
    for part in np.array_split(np.arange(len(genes)), 8):
        ridge.errors[genes[part]] += slopes[part, None] * profile[:, own[genes[part]]].T


def _accuracy(predictor: Predictor, target: Matrix) -> Accuracy:
    has_own, ridges = predictor.own >= 0, (predictor.beside_own, predictor.without_own)
    counts = np.where(has_own, *(ridge.counts for ridge in ridges))
    error = np.where(has_own, *(np.einsum("ij,ij->i", ridge.errors, ridge.errors) for ridge in ridges))
    error = np.where(counts >= LEAST_BRIDGE, error.astype(np.float64), np.nan)
    n, _, squares, _ = _power_sums(target, column_means(target))
    # The error of the other samples' mean, so that a prediction that knows no more scores 0.
    plain = squares * n / np.maximum(n - 1, 1) ** 2
    return Accuracy(counts, has_own, np.sqrt(error), 1 - error / np.where(plain > 1e-9, plain, np.nan))


def student_factor(counts: Integers) -> Floats:
    """An error from n samples is itself in doubt. With this factor, 1.96 errors still hold 95%."""
    distinct, places = np.unique(np.maximum(counts, LEAST_BRIDGE), return_inverse=True)
    # Imported late: every command loads this module, and a linear calibration needs no SciPy.
    from scipy.special import ndtri, stdtrit

    return np.asarray(stdtrit(distinct - 1, 0.975)[places] / ndtri(0.975))


def columns_or_nan(values: Matrix, places: Integers) -> Matrix:
    """A copy of these columns, with NaN for a place of -1."""
    taken = values.take(places, axis=1) if values.size else np.empty((len(values), len(places)), values.dtype)
    taken[:, places < 0] = np.nan
    return taken


def _profile(scores: Matrix) -> Matrix:
    return _filled(np.clip(scores, -_REACH, _REACH))


def _standardised(values: Matrix, mean: Floats, spread: Floats) -> Matrix:
    return np.asarray((values - mean.astype(values.dtype)) / spread.astype(values.dtype))


def _filled(values: Matrix) -> Matrix:
    """With zeros for what is missing, in place."""
    values[np.isnan(values)] = 0
    return values


def column_means(values: Matrix) -> Floats:
    """Of the values present, and 0 where there is none."""
    seen = ~np.isnan(values)
    return np.asarray(values.sum(axis=0, dtype=np.float64, where=seen) / np.maximum(seen.sum(axis=0), 1))


def _power_sums(values: Matrix, origin: Floats) -> Floats:
    sums = np.zeros((4, len(origin)))
    # Row by row, which keeps double precision without a copy of the whole.
    for row in values:
        seen = ~np.isnan(row)
        departure = np.where(seen, row - origin, 0)
        square = departure * departure
        for total, power in zip(sums, (seen, departure, square, square * departure), strict=True):
            total += power
    return sums


def _thinned(genes: Integers, n_samples: int) -> Integers:
    return genes[:: len(genes) * n_samples // _TUNING_CELLS + 1]
