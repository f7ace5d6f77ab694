"""The cohort's calibration as the columns and terms that a result stores, and back."""

from collections.abc import Mapping
from dataclasses import fields, replace
from itertools import product
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from fastcal.core.calibration import Calibration, GeneCalibration, GeneParameters
from fastcal.core.chunk import Fit, Floats, Term
from fastcal.models.cohort.offsets import departure_at
from fastcal.models.design import Design
from fastcal.normalisation.lines import Profile, Variation
from fastcal.statistics.summaries import positive_median

Record = TypeVar("Record")

# The same in every row of a gene.
OF_GENE = ("mean", "mean_variance", "signal_variance")
# The profile's tables, and their columns in `gene_parameters`.
_PROFILE_COLUMNS = {
    "typical": "typical",
    "baseline": "baseline",
    "varies": "varies",
    "precision": "line_precision",
    "offset": "alignment_offset",
    "slope": "alignment_slope",
    "alignment_precision": "alignment_precision",
    "housekeeping": "housekeeping",
}
_PARTS = ("shift", "tilt")


def as_arrays(record: Any, prefix: str) -> dict[str, NDArray[Any]]:
    """A dataclass of arrays, as a calibration's `pilot` holds it."""
    return {f"{prefix} {one.name}": np.asarray(getattr(record, one.name)) for one in fields(record)}


def from_arrays(kind: type[Record], arrays: Mapping[str, NDArray[Any]], prefix: str) -> Record:
    return kind(**{one.name: arrays[f"{prefix} {one.name}"] for one in fields(kind)})  # type: ignore[arg-type]


def profile_columns(profile: Profile) -> dict[str, Floats]:
    return {column: getattr(profile, name) for name, column in _PROFILE_COLUMNS.items()}


def profile_terms(profile: Profile) -> dict[str, Floats]:
    """Each is (channels,)."""
    variation = product(profile.variation._asdict().items(), enumerate(_PARTS))
    return {"rank": profile.rank} | {f"{part}_{name}": own[:, at] for (name, own), (at, part) in variation}


def with_terms(design: Design, pooled: Fit, terms: Mapping[str, Floats]) -> Fit:
    """The fit with these terms of each channel, in place of any that it had."""
    pooled = pooled.only(tuple(term for term in pooled.terms if term.term not in terms))
    return pooled.with_terms(design.per_channel(*terms), np.concatenate(list(terms.values()))[None])


def per_channel(design: Design, pooled: Fit, name: str) -> Floats:
    values = dict(zip(pooled.terms, pooled.working[0], strict=True))
    return np.array([values.get(Term(name, *channel), np.nan) for channel in design.channels])


def stored_profile(design: Design, pooled: Fit, parameters: GeneParameters) -> Profile:
    variation = (
        np.column_stack([per_channel(design, pooled, f"{part}_{name}") for part in _PARTS])
        for name in Variation._fields
    )
    return Profile(
        **{name: parameters[column] for name, column in _PROFILE_COLUMNS.items()},
        rank=per_channel(design, pooled, "rank"),
        variation=Variation(*variation),
    )


def stored_genes(parameters: GeneParameters) -> GeneCalibration:
    columns = {name: np.nan_to_num(parameters[name]) for name in GeneCalibration._fields}
    columns |= {"precision": parameters["precision"], "offset": parameters["offset"] - parameters["typical"]}
    columns["offset"] += departure_at(*(columns[name] for name in ("pivot", "slope", "reach", "far_slope")))
    columns |= {name: np.fmax.reduce(parameters[name]) for name in OF_GENE}
    columns |= {name: own * parameters.present.T for name, own in columns.items() if own.ndim == 3}
    genes_last = {name: np.moveaxis(own, min(own.ndim - 1, 1), -1) for name, own in columns.items()}
    return GeneCalibration(**{name: np.array(own, order="C") for name, own in genes_last.items()})


def migrated(design: Design, calibration: Calibration) -> Calibration:
    """Format 2 has no variances of lines, so it gets those that treat a sample as it did.

    All of a line was technical, but for a share of it on a panel.
    """
    parameters, pool = calibration.genes, calibration.pool
    if parameters is None or pool is None or "baseline" in parameters.columns:
        return calibration
    centre, share, spread = (
        per_channel(design, pool.fit, name) for name in ("centre", "loading_share", "loading_spread")
    )
    typical, nothing = parameters["typical"], 0 * parameters["typical"]
    gain = np.column_stack([[positive_median(own) for own in parameters["slope"]], np.ones(len(share))])
    variance, none = np.fmax(spread, 1e-3)[:, None] ** 2 / gain**2, np.zeros_like(gain)
    # A wide channel's lines left out the genes of a panel, which a panel is now aligned on.
    precision = parameters["line_precision"] * parameters["varies"]
    usual = np.array([[positive_median(own)] for own in precision])
    precision = np.where(precision == 0, usual * parameters["varies"], precision)
    profile = Profile(
        typical=typical,
        baseline=np.where(np.isnan(centre)[:, None], nothing, typical - centre[:, None]),
        varies=parameters["varies"],
        precision=precision,
        slope=nothing + 1,
        alignment_precision=precision,
        offset=np.nan_to_num(parameters["offset"] - typical),
        housekeeping=nothing,
        rank=np.argsort(np.argsort(-parameters.present.sum(axis=1), kind="stable")).astype(float),
        variation=Variation(
            gain, none, variance * share[:, None], none, variance * (1 - share[:, None]), none
        ),
    )
    columns = {
        **parameters.columns,
        **profile_columns(profile),
        "as_read": nothing,
        "pivot": nothing,
        "replicate_variance": nothing,
    }
    pooled = with_terms(design, pool.fit, profile_terms(profile))
    return replace(calibration, genes=replace(parameters, columns=columns), pool=replace(pool, fit=pooled))
