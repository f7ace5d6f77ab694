"""A stored cohort's calibration, for new samples and new batches."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np

from fastcal.core.calibration import Calibration, GeneFlag, Moments, Pool, SampleSource
from fastcal.core.chunk import Floats, Integers, Layout
from fastcal.core.errors import InputError, examples
from fastcal.core.notes import Note, about, listed
from fastcal.models.cohort import stored
from fastcal.models.cohort.joining import Joining
from fastcal.models.cohort.kinds import Kinds
from fastcal.models.cohort.links import require_joined
from fastcal.models.cohort.notes import batch_notes
from fastcal.models.cohort.pilot import PILOT_SAMPLES, pilot_samples
from fastcal.models.design import Design
from fastcal.models.interface import Lender
from fastcal.models.linear.borrowing import restricted
from fastcal.normalisation.learning import narrowed
from fastcal.statistics.rows import Rows
from fastcal.statistics.summaries import MEDIAN_CHI_SQUARE, column_moments, evenly_spaced, ratio

if TYPE_CHECKING:
    from fastcal.models.cohort.model import CohortModel

# New samples are a batch of their own if a typical gene's mean lies this many of its standard deviations from
# the stored one, beyond chance. Random halves of real cohorts stay under a third.
_NEW_BATCH = 0.5
# The stored samples are read in so many stretches, which spares reading every part of a large result.
_STRETCHES = 4


def borrowed(design: Design, lender: Lender, source: SampleSource) -> Calibration:
    theirs, layout = cast("CohortModel", lender.model), source.read(source.shuffled[:1]).layout
    places = {gene: place for place, gene in enumerate(lender.genes)}
    genes = np.array([places.get(gene, -1) for gene in source.genes])
    channels = np.array([theirs.design.channels.index(channel) for channel in design.channels])
    parameters = theirs.parameters.take(channels, genes)
    notes = _unknown_genes(design, source.genes, layout, parameters.present)

    further = tuple(term for term in theirs.pool.fit.terms if term not in theirs.design.linear_terms)
    fit = restricted(theirs.pool.fit, theirs.design, design)
    fit = fit.with_terms(further, theirs.pool.fit.only(further).working)
    listed_now = np.array([np.isin(np.arange(len(places)), genes[rows]) for rows in layout.positions])
    if (theirs.parameters.present[channels] & ~listed_now).any():
        before = stored.stored_profile(design, fit, theirs.parameters.take(channels, np.arange(len(places))))
        changes = lender.levels(_stretches(lender.calibrated))[0] - theirs.genes.mean
        fit = stored.with_terms(design, fit, stored.profile_terms(narrowed(before, changes, listed_now)))
    if (table := theirs.calibration.batches) and theirs.design.batch and not design.batches:
        own = (theirs.design.batch_channels == channel for channel in channels)
        spread = np.array([_of_a_new_batch(table["offset"][some], table["se"][some])[genes] for some in own])
        added = ratio(spread, parameters["slope"] ** 2)[:, :, None] * np.eye(len(channels))[:, None]
        covariance = parameters["offset_covariance"] + np.nan_to_num(added)
        parameters = replace(parameters, columns={**parameters.columns, "offset_covariance": covariance})
        text = (
            "the stored cohort has batches, and these samples were given none, so they are taken for an "
            "average batch, with wider errors. Name their batches with `batch=`"
        )
        notes.append(Note("unknown_batch", 1, text, warning=True))
    calibration = Calibration("stored", Pool(fit, theirs.pool.n_donors), parameters, notes=notes)
    if design.batches:
        return replace(calibration, pilot=_anchors(design, lender, source, genes))
    return calibration


def with_new_batch_noticed(model: "CohortModel", source: SampleSource) -> Calibration:
    """One sample cannot show a batch's offsets, but several together do."""
    chunk, genes = source.read(pilot_samples(source)), model.genes
    readings, notes = model.readings(chunk, model.fit(chunk)).values, list(model.calibration.notes)
    is_unlike = np.zeros(len(readings), bool)
    for channel, (values, rows) in enumerate(zip(readings, chunk.layout.positions, strict=True)):
        count, mean, _ = column_moments(values - genes.mean[rows])
        spread = genes.signal_variance[rows] + ratio(1, genes.precision[channel, rows]) * (
            1 - genes.as_read[channel, rows]
        )
        known = (count > 1) & np.isfinite(mean + spread)
        if not known.any():
            continue
        by_chance = np.median(1 / count[known] + 1 / model.parameters["n_samples"][channel, rows][known])
        excess = np.median(mean[known] ** 2 / spread[known]) / MEDIAN_CHI_SQUARE - by_chance
        # Genes vary together, so a few samples' means can be twice as far out as independent ones would.
        if excess > max(_NEW_BATCH**2, by_chance):
            text = (
                "together, the new samples differ from the stored cohort by about "
                f"{np.sqrt(excess * np.median(spread[known])):.2f} log2 in a typical gene. If they are a "
                "new batch, that is in every level and in no error. Repeat some stored samples with them "
                "and give `batch=`, or give `alike='~ 1'` if they are like the stored ones"
            )
            notes.append(Note("new_batch", 1, text, model.design.channels[channel].label, warning=True))
            is_unlike[channel] = True
    return replace(model.calibration, pilot={"is_unlike": is_unlike}, notes=notes)


def with_new_batches(model: "CohortModel", moments: Moments) -> Calibration:
    """The calibration, once the survey has compared the new batches' runs with the stored levels."""
    pilot, genes, batches = model.calibration.pilot, model.genes, model.surveyed_batches(moments)
    n_batches, n_rows = len(batches.channel), len(pilot["anchor_weight"])
    anchors = Rows(np.eye(n_rows, batches.kinds.design.shape[1]), pilot["anchor"], pilot["anchor_weight"])
    # The survey took off the stored offsets, and these are what is left.
    batches = replace(batches, removed=np.zeros((n_batches, len(genes.mean))))
    joining = Joining(batches, genes.slope, np.nan_to_num(genes.precision), anchors=[anchors])
    tests, gap = joining.solved(), None
    if model.design.alike:
        joining, gap = joining.alike(genes.signal_variance, genes.signal_variance, 1 / model.pool.n_donors)
    levels = joining.shrunk(joining.solved(), model.parameters["typical"])
    table = joining.table(levels, tests, np.zeros_like(genes.slope))
    columns = {name: table[name] + pilot[f"stored {name}"] for name in ("offset", "unshrunk_offset")}
    kinds = batches.kinds
    # The first kinds are the samples that the stored cohort has too.
    is_repeat = kinds.is_repeat[kinds.kind] | (kinds.kind < n_rows - n_batches)
    columns["n_repeats"] = kinds.design[:, :n_batches].T * is_repeat @ batches.cells.count
    table = replace(table, columns={**table.columns, **columns})
    notes = [*model.calibration.notes, *batch_notes(model.design, batches.kinds, table, gap, to_stored=True)]
    return replace(model.calibration, batches=table, pilot={}, notes=notes)


def _anchors(design: Design, lender: Lender, source: SampleSource, genes: Integers) -> dict[str, Floats]:
    """What ties the new batches to the stored cohort: a batch that it knows, or a sample that it has."""
    theirs, n_batches = cast("CohortModel", lender.model), len(design.batches)
    if source.features is not None and source.features.shape[1]:
        raise InputError(
            "With `using=`, new samples can only be taken to be like the stored ones as a whole. Give "
            "`alike='~ 1'`, or calibrate all samples together."
        )
    repeats: list[list[int]] = [[] for _ in design.batches]
    for sample in source.shuffled:
        for run in source.runs(sample) if lender.places[sample] >= 0 else ():
            repeats[run.batch].append(sample)
    # Sixteen repeats leave an offset a quarter of one reading's error.
    most = max(16, PILOT_SAMPLES // n_batches)
    apart = sorted({sample for own in repeats for sample in own[:most]})
    kinds = Kinds.of(source, n_batches, apart)

    anchor, weight = np.zeros((2, n_batches + len(apart), len(genes)))
    level, se = (own[:, genes] for own in lender.levels([lender.places[sample] for sample in apart]))
    anchor[n_batches:], weight[n_batches:] = level - theirs.genes.mean[genes], ratio(1, se**2)
    known = {name: np.zeros((n_batches, len(genes))) for name in ("offset", "unshrunk_offset")}
    table, is_known = theirs.calibration.batches, np.zeros(n_batches, bool)
    for place, batch in enumerate(design.batches):
        if table and batch.batch is not None and batch in theirs.design.batches:
            row, is_known[place] = theirs.design.batches.index(batch), True
            slope = theirs.genes.slope[theirs.design.batch_channels[row], genes]
            is_tied = table.flags[row, genes] & GeneFlag.UNLINKED == 0
            weight[place] = ratio(slope, table["unshrunk_se" if is_tied.any() else "se"][row, genes]) ** 2
            for name, own in known.items():
                own[place] = np.nan_to_num(table[name][row, genes])
    is_anchored = is_known | np.array([bool(own) for own in repeats])
    require_joined(design, kinds, np.flatnonzero(is_anchored))
    channels = [theirs.design.channels.index(batch.channel) for batch in design.batches]
    offset = theirs.genes.offset - theirs.genes.pivot * theirs.genes.slope
    return {
        **stored.as_arrays(kinds, "kinds"),
        **{f"stored {name}": own for name, own in known.items()},
        "offsets": np.nan_to_num(offset[channels][:, genes]) + known["unshrunk_offset"],
        "anchor": anchor,
        "anchor_weight": weight * (genes >= 0),
        "survey": np.flatnonzero(kinds.of_sample >= 0),
    }


def _of_a_new_batch(offset: Floats, se: Floats) -> Floats:
    """(genes,): the variance of one more batch's offset from the mean of these."""
    return np.asarray((offset**2 + se**2).mean(axis=0) * (len(offset) + 1) / max(len(offset) - 1, 1))


def _stretches(samples: Sequence[int]) -> list[int]:
    starts, length = evenly_spaced(range(len(samples)), _STRETCHES), PILOT_SAMPLES // _STRETCHES
    return sorted({sample for start in starts for sample in samples[start : start + length]})


def _unknown_genes(design: Design, genes: Sequence[str], layout: Layout, present: np.ndarray) -> list[Note]:
    notes = []
    for channel, rows, known in zip(design.channels, layout.positions, present, strict=True):
        if not known[rows].any():
            raise InputError(
                f"The result given to `using=` knows none of the genes of {channel.label}, such as "
                f"{examples(genes[gene] for gene in rows)}. Use the same kind of identifier."
            )
        unknown = (genes[gene] for gene in np.sort(rows[~known[rows]]))
        what = "genes that the stored calibration lacks on this platform left out"
        notes += about(channel.platform, listed("unknown_genes", unknown, what, warning=True))
    return notes
