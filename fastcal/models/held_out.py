"""One sample's reference values, held out in folds and predicted from its other platforms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Fit, Floats, Integers
from fastcal.models.interface import Model


@dataclass(frozen=True)
class Folds:
    """The genes that a sample has on the reference and on another channel. All but `others` are (genes,).

    others: (channels,), those that the sample has, the reference's aside.
    complete: whether all of those saw the gene.
    rank: among the complete genes or among the rest, by the value on the channel that has the most.
    observed: the reference's value.
    """

    others: Booleans
    genes: Integers
    complete: Booleans
    rank: Integers
    observed: Floats

    @classmethod
    def of(cls, sample: Chunk, n_reference: int) -> Self:
        (values,) = sample.aligned()
        seen = np.isfinite(values)
        n_seen = seen.sum(axis=1) * (np.arange(len(seen)) >= n_reference)
        others = n_seen > 0
        n_predicting = seen[others].sum(axis=0)
        genes = np.flatnonzero(seen[0] & (n_predicting > 0))
        complete, rank = n_predicting[genes] == others.sum(), np.empty(len(genes), np.int64)
        # Genes that a channel missed are ranked by the reference, since the widest may be that channel.
        for some, channel in (complete, n_seen.argmax()), (~complete, 0):
            rank[some] = values[channel, genes[some]].argsort(kind="stable").argsort()
        return cls(others, genes, complete, rank, values[0, genes])

    def fold(self, n_folds: int) -> Integers:
        """Dealing the genes out by rank gives every fold the whole range."""
        return self.rank % n_folds


@dataclass(frozen=True)
class Prediction:
    """A level's `error` against the reference, and the `sd` that the model gives it. NaN without a level."""

    error: Floats
    sd: Floats

    @classmethod
    def blank(cls, shape: tuple[int, ...]) -> Self:
        return cls(np.full(shape, np.nan), np.full(shape, np.nan))


def predict_genes(
    model: Model, sample: Chunk, folds: Folds, n_folds: int, predictors: Mapping[str, Booleans]
) -> dict[str, Prediction]:
    """Predict each gene from each predictor's channels, by a fit that never saw its reference value."""
    fold, n_reference = folds.fold(n_folds), model.design.n_reference
    held_out = np.zeros((n_folds, sample.layout.n_genes), bool)
    held_out[fold, folds.genes] = True
    # Each fold, and then each fold and predictor, is a sample of one chunk. That spares hundreds of calls.
    copies = sample.take(np.zeros(n_folds, np.int64))
    training = [
        np.where(held_out[:, genes], np.nan, matrix) if channel < n_reference else matrix
        for channel, (matrix, genes) in enumerate(zip(copies.values, sample.layout.positions, strict=True))
    ]
    fit = model.fit(Chunk.of(sample.layout, training))
    # A model weighs every pattern of a chunk in each of its samples. The first predictor is all platforms
    # together, which has many patterns, so it gets a chunk of its own.
    tested, named = compact(sample, folds.genes), list(predictors.items())
    found: dict[str, Prediction] = {}
    for some in filter(None, (named[:1], named[1:])):
        found |= _predict(model, fit, tested, folds, dict(some))
    return found


def _predict(
    model: Model, fit: Fit, tested: Chunk, folds: Folds, predictors: Mapping[str, Booleans]
) -> dict[str, Prediction]:
    """`fit` has a sample for each fold, and `tested` is the one sample with only the genes of `folds`."""
    n_folds, uses = len(fit.status), np.array(list(predictors.values()))
    fold = folds.fold(n_folds)
    predictor_of_row, fold_of_row = np.divmod(np.arange(len(uses) * n_folds), n_folds)
    in_fold = fold == fold_of_row[:, None]
    values = [
        np.where(uses[predictor_of_row, channel, None] & in_fold[:, genes], matrix, np.nan)
        for channel, (matrix, genes) in enumerate(zip(tested.values, tested.layout.positions, strict=True))
    ]
    levels = model.calibrate(Chunk.of(tested.layout, values), fit.take(fold_of_row))

    found, genes = {}, np.arange(len(fold))
    for place, name in enumerate(predictors):
        level, se = (own[predictor_of_row == place] for own in (levels.level, levels.se))
        variance = se**2 + model.error_variance(fit, level)[:, 0]
        found[name] = Prediction(level[fold, genes] - folds.observed, np.sqrt(variance[fold, genes]))
    return found


def compact(chunk: Chunk, genes: Integers) -> Chunk:
    """Only these genes, numbered anew in their order. It does not suit a model with terms for each gene."""
    place = np.full(chunk.layout.n_genes, -1)
    place[genes] = np.arange(len(genes))
    rows = [np.flatnonzero(place[positions] >= 0) for positions in chunk.layout.positions]
    positions = [place[own[kept]] for own, kept in zip(chunk.layout.positions, rows, strict=True)]
    layout = chunk.layout.of(len(genes), positions, chunk.layout.covariates[:, genes])
    return Chunk.of(layout, (matrix[:, kept] for matrix, kept in zip(chunk.values, rows, strict=True)))
