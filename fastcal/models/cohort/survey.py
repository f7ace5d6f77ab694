"""Fitting a cohort: the pilot, what each block of samples adds, and what follows from the sum.

A channel with several batches needs two surveys. The first finds the batches' offsets roughly, so that the
second sees how genes vary without them. It reads only the repeats, if those join all batches.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastcal.core.calibration import Calibration, Moments, Pool, SampleSource
from fastcal.core.chunk import Chunk, Layout
from fastcal.core.errors import InputError
from fastcal.kernels.pattern_moments import add_pattern_moments
from fastcal.models.cohort import stored
from fastcal.models.cohort.batches import Batches
from fastcal.models.cohort.estimate import estimate_genes
from fastcal.models.cohort.joining import provisional_offsets
from fastcal.models.cohort.kinds import Kinds, Tally, remove_offsets
from fastcal.models.cohort.links import gene_obstacle, require_joined, sample_obstacle
from fastcal.models.cohort.notes import batch_notes, cohort_notes, repeat_notes
from fastcal.models.cohort.patterns import Patterns, choose_patterns
from fastcal.models.cohort.pilot import Facts, pilot_profile, pilot_samples
from fastcal.models.design import Design
from fastcal.normalisation.lines import Normaliser, Profile, Variation
from fastcal.normalisation.notes import normalisation_notes
from fastcal.statistics.summaries import column_moments

Pilot = Mapping[str, NDArray[Any]]


def begin(design: Design, source: SampleSource) -> Calibration:
    if problem := sample_obstacle(design, source.measured):
        raise InputError(problem)
    kinds = Kinds.of(source, len(design.batches)) if design.batches else None
    if kinds:
        require_joined(design, kinds)
    chunk = source.read(pilot_samples(source))
    if problem := gene_obstacle(design, source.measured, chunk.layout):
        raise InputError(problem)
    normaliser = Normaliser(pilot_profile(design, source, chunk), chunk.layout, design.normalise)
    pilot = {
        **stored.as_arrays(normaliser.profile, "profile"),
        **stored.as_arrays(Facts.of(source, chunk, normaliser), "facts"),
        "masks": choose_patterns(chunk).masks,
        "survey": np.arange(len(source.measured)),
    }
    if kinds:
        pilot |= stored.as_arrays(kinds, "kinds") | {
            "offsets": np.zeros((len(design.batches), len(source.genes)))
        }
    if kinds and len(design.batches) > len(design.channels):
        pilot["then"] = pilot["survey"]
        if not np.ptp(kinds.joined()):
            pilot["survey"] = np.flatnonzero((kinds.of_sample >= 0) & kinds.is_repeat[kinds.of_sample])
    return Calibration(pilot=pilot, notes=normalisation_notes(design.channels, normaliser, chunk))


def profile_of(pilot: Pilot) -> Profile:
    profile = stored.from_arrays(Profile, pilot, "profile")
    return replace(profile, variation=Variation(*profile.variation))


def gather(pilot: Pilot, chunks: Iterable[Chunk], normaliser_of: Callable[[Layout], Normaliser]) -> Moments:
    patterns = Patterns(pilot["masks"]) if "masks" in pilot and "then" not in pilot else None
    moments: Moments = {}
    tally = None
    for chunk in chunks:
        normaliser = normaliser_of(chunk.layout)
        lines = normaliser.lines(chunk).removed
        if patterns and not moments:
            moments["patterns"] = patterns.blank(chunk.layout.n_genes)
        if "offsets" in pilot:
            tally = tally or Tally(stored.from_arrays(Kinds, pilot, "kinds"), normaliser, pilot["offsets"])
        for rows, departures in normaliser.departures_in_turn(chunk, lines):
            if tally:
                remove_offsets(departures, chunk.runs[rows], pilot["offsets"])
            if patterns:
                add_pattern_moments(departures, patterns.masks, patterns.starts, moments["patterns"])
            if tally:
                for row, runs in enumerate(chunk.runs[rows]):
                    tally.add(runs, departures[:, row])
    return moments | (tally.moments if tally else {})


def conclude(design: Design, before: Calibration, moments: Moments, batches: Batches | None) -> Calibration:
    pilot = dict(before.pilot)
    if batches and "then" in pilot:
        everyone = pilot.pop("then")
        return replace(before, pilot=pilot | {"survey": everyone, "offsets": provisional_offsets(batches)})
    profile, facts = profile_of(pilot), stored.from_arrays(Facts, pilot, "facts")
    found = estimate_genes(
        design, profile.typical.T, facts, Patterns(pilot["masks"]), moments["patterns"].T.copy(), batches
    )
    n_channels, n_genes = profile.typical.shape
    genes = replace(found.genes, columns={**found.genes.columns, **stored.profile_columns(profile)})
    terms = {
        **stored.profile_terms(profile),
        "centre": column_moments((profile.typical - profile.baseline).T)[1],
        "is_reference": np.eye(n_channels)[0],
        "spread_limit": facts.spread_limit,
        "tilt_limit": facts.tilt_limit,
        "inverse_replicates": facts.inverse_replicates[0],
        "design_effect": np.full(n_channels, found.design_effect),
        "repeat_df": found.repeat_df,
    }
    notes = [*before.notes, *cohort_notes(design, found)]
    if batches and found.batches:
        notes += batch_notes(design, batches.kinds, found.batches, found.gap) + repeat_notes(design, batches)
    return Calibration(
        pool=Pool(stored.with_terms(design, found.average_fit, terms), int(facts.n_measured[-1])),
        genes=genes.take(np.arange(n_channels), np.arange(n_genes)),
        batches=found.batches,
        notes=notes,
    )
