"""The cohort's calibration as the columns and terms that a result stores, and back."""

import numpy as np

from fastcal.core.calibration import GeneCalibration, GeneParameters
from fastcal.core.chunk import Fit, Floats, Integers, Term
from fastcal.models.cohort.estimate import Estimate
from fastcal.models.cohort.lines import Profile
from fastcal.models.design import Design

_PROFILE_TERMS = (
    "centre",
    "loading_share",
    "loading_variance",
    "loading_spread",
    "spread_limit",
    "tilt_limit",
)
# The same in every row of a gene.
_OF_GENE = ("mean", "mean_variance", "signal_variance")
_AS_THEY_ARE = (
    "slope",
    "reach",
    "far_slope",
    "precision",
    "shared_variance",
    "offset_covariance",
    "cross_covariance",
    "slope_covariance",
)


def gene_parameters(estimate: Estimate, profile: Profile, flags: Integers) -> GeneParameters:
    genes, present = estimate.genes._asdict(), estimate.n_samples.T > 0
    columns = {
        "n_samples": estimate.n_samples.T,
        "offset": profile.typical + estimate.genes.offset.T,
        "variance": estimate.variance.T,
        "reliability": estimate.reliability.T,
        "agreement": estimate.agreement.T,
        **{name: np.broadcast_to(genes[name], present.shape) for name in _OF_GENE},
        **{name: genes[name].swapaxes(0, 1) for name in _AS_THEY_ARE},
        "gauge_precision": estimate.gauge_precision.T,
        "typical": profile.typical,
        "varies": profile.varies,
        "line_precision": profile.precision,
        "starts_line": profile.starts_line,
        "guided_precision": profile.guided_precision,
    }
    n_channels, n_genes = present.shape
    return GeneParameters(present, flags.T, columns).take(np.arange(n_channels), np.arange(n_genes))


def pooled_fit(design: Design, average_fit: Fit, profile: Profile) -> Fit:
    """The average sample's fit, followed by what the profile says of each channel."""
    terms = design.per_channel(*_PROFILE_TERMS, *_guide_terms(design))
    values = np.concatenate([*(getattr(profile, name) for name in _PROFILE_TERMS), *profile.guide_slope.T])
    return average_fit.with_terms(terms, values[None])


def stored_profile(design: Design, pooled: Fit, parameters: GeneParameters) -> Profile:
    values = dict(zip(pooled.terms, pooled.working[0], strict=True))

    def per_channel(name: str) -> Floats:
        return np.array([values.get(Term(name, *channel), np.nan) for channel in design.channels])

    return Profile(
        parameters["typical"],
        parameters["varies"],
        parameters["line_precision"],
        parameters["starts_line"],
        parameters["guided_precision"],
        guide_slope=np.column_stack([per_channel(name) for name in _guide_terms(design)]),
        **{name: per_channel(name) for name in _PROFILE_TERMS},
    )


def stored_genes(parameters: GeneParameters) -> GeneCalibration:
    columns = {name: np.nan_to_num(parameters[name]) for name in _AS_THEY_ARE}
    columns |= {"precision": parameters["precision"], "offset": parameters["offset"] - parameters["typical"]}
    return GeneCalibration(
        **{name: np.fmax.reduce(parameters[name]) for name in _OF_GENE},
        **{name: np.asfortranarray(values.swapaxes(0, 1)) for name, values in columns.items()},
    )


def _guide_terms(design: Design) -> list[str]:
    return [f"guide_slope:{channel.label}" for channel in design.channels]
