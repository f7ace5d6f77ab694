"""Across samples: the reference is hidden in folds of samples, which tests changes within a gene."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.core.errors import InputError, examples
from fastcal.core.notes import log
from fastcal.core.progress import track
from fastcal.core.threads import ordered_map
from fastcal.diagnostics.validation.scores import COMBINED, score_table, sums, verdict
from fastcal.diagnostics.validation.setting import Hiding, predictors, scored_samples
from fastcal.engine.analysis import Analysis, on_channels
from fastcal.models.held_out import Folds, Prediction, predict_genes
from fastcal.models.interface import Model
from fastcal.statistics.summaries import evenly_spaced

# A gene's errors are centred, which leaves too little of fewer.
_LEAST_SAMPLES = 3
# These bound the memory. An RMSE of so many values is good to three digits.
_MOST_SAMPLES, _MOST_GENES = 60, 5000

# By model and predictor.
Predictions = dict[tuple[str, str], Prediction]


def across_samples(
    analysis: Analysis,
    models: Mapping[str, Model],
    samples: Sequence[int] | None,
    n_folds: int,
    threads: int | None,
) -> pl.DataFrame:
    source = analysis.dataset.source
    chosen = _chosen_samples(analysis, source.measured, samples)
    genes, observed = _reference_values(analysis, chosen.tolist())
    # Dealt out in an order that depends on the names alone.
    fold = np.argsort(source.shuffled)[chosen].argsort().argsort() % n_folds
    others = predictors(analysis, ~analysis.channels_of(analysis.platforms[0]))
    found = {(model, predictor): Prediction.blank(observed.shape) for model in models for predictor in others}

    def predict(place: int) -> None:
        rows = np.flatnonzero(fold == place)
        hiding = Hiding(analysis.dataset, source, analysis.design.n_reference, chosen[rows].tolist())
        for name, model in models.items():
            if analysis.stored.manifest["pooling"] == "stored":
                predicted = _without_reference(model, hiding, others)
            elif model.surveys or "pool" in model.options:
                predicted = _without_reference(_refitted(hiding, model), hiding, others)
            else:
                predicted = _with_some_reference(model, hiding, others, n_folds)
            for predictor, own in predicted:
                found[name, predictor].error[rows] = own.error[:, genes]
                found[name, predictor].sd[rows] = own.sd[:, genes]

    n_used = min(n_folds, len(chosen))
    list(track(ordered_map(predict, range(n_used), threads), "Validating", n_used, "folds"))
    table = _scores(found, observed, [analysis.stored.samples[sample] for sample in chosen])
    log.info("These errors are within genes, across samples. " + verdict(table, analysis.design.model))
    return table


def _chosen_samples(analysis: Analysis, measured: Booleans, named: Sequence[int] | None) -> Integers:
    needs = f"on {analysis.platforms[0]} and another platform"
    eligible = scored_samples(analysis, measured, _MOST_SAMPLES if named is None else len(measured))
    if unfit := sorted(set(named or ()) - set(eligible)):
        names = examples(analysis.stored.samples[sample] for sample in unfit)
        raise InputError(f"Only a sample {needs} can be validated. Leave out {names}.")
    chosen = eligible if named is None else named
    if len(chosen) < _LEAST_SAMPLES:
        raise InputError(
            f"`across='samples'` needs {_LEAST_SAMPLES} samples or more, each {needs}, and has "
            f"{len(chosen)}. Leave it out to validate across genes."
        )
    return np.array(chosen)


def _refitted(hiding: Hiding, model: Model) -> Model:
    try:
        return hiding.refitted(model)
    except InputError as error:
        raise InputError(
            f"With the reference hidden in {len(hiding.samples)} sample(s), the {model.name} model cannot be "
            f"fitted. A larger `folds=` hides fewer at a time. {error}"
        ) from error


def _reference_values(analysis: Analysis, samples: Sequence[int]) -> tuple[Integers, Floats]:
    """Some genes that another platform has too, and the reference's values of them (samples, genes)."""
    dataset = analysis.dataset
    positions = dataset.layout.positions
    shared = np.intersect1d(positions[0], np.concatenate(positions[analysis.design.n_reference :]))
    if len(shared) > _MOST_GENES:
        log.info(f"Scoring {_MOST_GENES:,} of {len(shared):,} genes, evenly spaced.")
    genes = np.array(evenly_spaced(shared.tolist(), _MOST_GENES), np.int64)
    rows = dataset.layout.candidate_rows[0, np.searchsorted(dataset.layout.candidates, genes)]
    return genes, np.vstack([dataset.chunk(some).values[0][:, rows] for some in dataset.in_chunks(samples)])


def _without_reference(
    model: Model, hiding: Hiding, others: Mapping[str, Booleans]
) -> Iterator[tuple[str, Prediction]]:
    """Each predictor's errors (hidden samples, genes), and the spread that they should have within a gene."""
    whole, chunk = hiding.dataset.chunk(hiding.samples), hiding.read(hiding.samples)
    observed, fit = model.without_batch_offsets(whole).aligned()[:, 0], model.fit(chunk)
    # A model knows the reference's noise only in a sample that has it. This fit enters no level.
    with_reference = model.fit(whole)
    for name, channels in others.items():
        levels = model.calibrate(on_channels(chunk, channels), fit)
        se = levels.se if levels.relative_se is None else levels.relative_se
        noise = model.gene_error_variance(with_reference, levels.level)[:, 0]
        yield name, Prediction(levels.level - observed, np.sqrt(se**2 + noise))


def _with_some_reference(
    model: Model, hiding: Hiding, others: Mapping[str, Booleans], n_folds: int
) -> Iterator[tuple[str, Prediction]]:
    """The same for a model that cannot do without the reference, whose genes are hidden a fold at a time."""
    found = {name: Prediction.blank((len(hiding.samples), len(hiding.dataset.genes))) for name in others}
    for row, sample in enumerate(hiding.samples):
        chunk = hiding.dataset.chunk([sample])
        folds = Folds.of(chunk, hiding.n_reference)
        for name, own in predict_genes(model, chunk, folds, n_folds, others).items():
            found[name].error[row, folds.genes], found[name].sd[row, folds.genes] = own.error, own.sd
    yield from found.items()


def _scores(found: Predictions, observed: Floats, names: Sequence[str]) -> pl.DataFrame:
    """All predictors that a sample has are judged on the same genes."""
    known = np.array([np.isfinite(own.error + own.sd) for own in found.values()])
    judged = (known | ~known.any(axis=2, keepdims=True)).all(axis=0)
    height = np.ma.masked_invalid(observed).mean(axis=0).filled(0)
    third = 3 * height.argsort(kind="stable").argsort() // len(height)
    errors = {key: _within_genes(np.where(judged, own.error, np.nan), height) for key, own in found.items()}
    rows = [
        row
        for place, name in enumerate(names)
        for key, own in found.items()
        for row in sums(name, *key, errors[key][place], own.sd[place], third)
    ]
    if not any(row["predictor"] == COMBINED for row in rows):
        raise InputError(
            "No gene could be predicted in two samples with the reference hidden. Leave out `across=` to "
            "validate across genes."
        )
    return score_table(rows)


def _within_genes(errors: Floats, height: Floats) -> Floats:
    """Errors (samples, genes) less each gene's mean, and less each sample's line on the genes' `height`.

    The line is the hidden column's own loading, which no other platform could tell.
    """
    known = np.isfinite(errors)
    count = known.sum(axis=0)
    known &= count > 1
    centred = errors - np.where(known, errors, 0).sum(axis=0) / np.maximum(count, 1)
    basis, left = np.column_stack([np.ones(len(height)), height]), np.full(errors.shape, np.nan)
    for sample, own in enumerate(known):
        line = np.linalg.lstsq(basis[own], centred[sample, own])[0]
        # Centring n values takes one nth of their variance.
        left[sample, own] = (centred[sample, own] - basis[own] @ line) * np.sqrt(
            count[own] / (count[own] - 1)
        )
    return left
