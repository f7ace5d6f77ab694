"""Across genes: the reference's genes are held out in folds, which tests levels as heights."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from fastcal.core.calibration import SampleSource
from fastcal.core.chunk import Chunk, Integers
from fastcal.core.errors import InputError
from fastcal.core.notes import log
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map
from fastcal.diagnostics.validation.scores import COMBINED, score_table, sums, verdict
from fastcal.diagnostics.validation.setting import Hiding, predictors, scored_samples
from fastcal.engine.analysis import Analysis
from fastcal.models.held_out import Folds, Prediction, predict_genes
from fastcal.models.interface import Model

# Samples share their genes' effects, so more add little.
_MOST_SAMPLES = 20
# An RMSE of fewer values is not worth a sentence.
_LEAST_MISSED = 30


@dataclass(frozen=True)
class _Sample:
    """`found` is by model, and then by predictor."""

    name: str
    folds: Folds
    found: dict[str, dict[str, Prediction]]


def across_genes(
    analysis: Analysis,
    models: Mapping[str, Model],
    samples: Sequence[int] | None,
    n_folds: int,
    threads: int | None,
) -> pl.DataFrame:
    source, n_reference = analysis.dataset.source, analysis.design.n_reference
    if analysis.model.gene_terms and analysis.stored.manifest["pooling"] == "stored":
        raise InputError(
            "A stored calibration of each gene has seen that gene on the reference, so none can be held out. "
            "Give `across='samples'`, or validate the result that lent the calibration."
        )
    chosen = scored_samples(analysis, source.measured, _MOST_SAMPLES) if samples is None else samples
    of_cohort = {
        name: _predict_in_cohort(analysis, source, model, chosen, n_folds, threads)
        for name, model in models.items()
        if model.surveys
    }

    def predict(place: int) -> _Sample:
        chunk, found = analysis.dataset.chunk([chosen[place]]), {}
        folds = Folds.of(chunk, n_reference)
        for name, model in models.items() if folds.complete.sum() >= n_folds else ():
            if name in of_cohort:
                error, sd = of_cohort[name].error[place], of_cohort[name].sd[place]
                found[name] = {COMBINED: Prediction(error[folds.genes], sd[folds.genes])}
            else:
                found[name] = predict_genes(model, chunk, folds, n_folds, predictors(analysis, folds.others))
        return _Sample(analysis.stored.samples[chosen[place]], folds, found)

    predicted = list(track(ordered_map(predict, range(len(chosen)), threads), "Validating", len(chosen)))
    rows = [row for sample in predicted for row in _sums(sample)]
    if not rows:
        raise InputError(
            f"No sample has enough genes on {analysis.platforms[0]} and the other platforms to be fitted "
            "with some held out. Raise `folds=`, which holds out fewer at a time."
        )
    table = score_table(rows)
    log.info(verdict(table, analysis.design.model) + _of_missed_genes(predicted, list(models)))
    return table


def _sums(sample: _Sample) -> list[dict[str, object]]:
    """Every predictor is judged on the same genes: those that all platforms saw."""
    complete = sample.folds.complete
    third = 3 * sample.folds.rank[complete] // max(complete.sum(), 1)
    return [
        row
        for model, found in sample.found.items()
        for predictor, own in found.items()
        for row in sums(sample.name, model, predictor, own.error[complete], own.sd[complete], third)
    ]


def _of_missed_genes(samples: Sequence[_Sample], models: Sequence[str]) -> str:
    """The table leaves out genes that a platform missed, and it is there that models differ most."""
    errors = [
        np.array([sample.found[model][COMBINED].error[~sample.folds.complete] for model in models])
        for sample in samples
        if sample.found
    ]
    missed = np.hstack(errors)
    missed = missed[:, np.isfinite(missed.sum(axis=0))]
    if len(models) < 2 or missed.shape[1] < _LEAST_MISSED:
        return ""
    rmse = zip(models, np.sqrt((missed**2).mean(axis=1)), strict=True)
    return (
        f" The table leaves out {missed.shape[1]:,} values of genes that a platform missed. Their RMSE is "
        f"{' and '.join(f'{value:.2f} for the {model} model' for model, value in rmse)}."
    )


def _predict_in_cohort(
    analysis: Analysis,
    source: SampleSource,
    model: Model,
    samples: Sequence[int],
    n_folds: int,
    threads: int | None,
) -> Prediction:
    """(samples, genes), from calibrations of the cohort in which no sample had the gene on the reference."""
    whole, n_reference = analysis.dataset.chunk(samples), analysis.design.n_reference
    observed = np.full((len(samples), whole.layout.n_genes), np.nan)
    observed[:, whole.layout.positions[0]] = whole.values[0]
    ranked = _reference_genes_by_height(whole, n_reference)
    found = Prediction.blank(observed.shape)

    def predict(fold: int) -> None:
        genes = ranked[fold::n_folds]
        hiding = Hiding(analysis.dataset, source, n_reference, genes=genes)
        refitted, chunk = hiding.refitted(model), hiding.read(samples)
        fit = refitted.fit(chunk)
        levels = refitted.calibrate(chunk, fit)
        level, se = levels.level[:, genes], levels.se[:, genes]
        found.error[:, genes] = level - observed[:, genes]
        found.sd[:, genes] = np.sqrt(se**2 + refitted.error_variance(fit, level)[:, 0])

    list(track(ordered_map(predict, range(n_folds), threads), "Refitting the cohort", n_folds, "folds"))
    return found


def _reference_genes_by_height(chunk: Chunk, n_reference: int) -> Integers:
    """Those that another platform could predict."""
    positions = chunk.layout.positions
    ranked = positions[0][
        np.argsort(np.ma.masked_invalid(chunk.values[0]).mean(axis=0).filled(np.inf), kind="stable")
    ]
    return np.asarray(ranked[np.isin(ranked, np.concatenate(positions[n_reference:]))], np.int64)
