"""Another cohort's pooled fit, put in the terms of the channels at hand."""

from dataclasses import replace

import numpy as np

from fastcal.core.chunk import Fit, Term
from fastcal.models.design import Design


def restricted(pooled: Fit, source: Design, design: Design) -> Fit:
    """The fit for some of the source's channels, in any order.

    A channel that is left alone in its group keeps the group's error: its variance becomes
    variance + slope² · shared variance, with the covariance by the delta method.
    """
    terms = design.linear_terms
    jacobian = np.zeros((len(terms), len(pooled.terms)))
    places = [pooled.terms.index(term) for term in terms]
    jacobian[np.arange(len(terms)), places] = 1
    estimate, working = pooled.estimate[:, places], pooled.working[:, places]
    se = pooled.se[:, places]

    for channel, error_source in zip(design.channels, design.sources, strict=True):
        if error_source in design.shared_sources or error_source not in source.shared_sources:
            continue
        shared = pooled.terms.index(Term("shared_variance", error_source))
        slope, variance = pooled.terms.index(Term("slope", *channel)), terms.index(Term("variance", *channel))
        if np.isnan(pooled.working[0, shared]):
            continue
        estimate[:, variance] += pooled.estimate[:, slope] ** 2 * pooled.estimate[:, shared]
        working[:, variance] += pooled.working[:, slope] ** 2 * pooled.working[:, shared]
        jacobian[variance, shared] = pooled.working[0, slope] ** 2
        jacobian[variance, slope] = 2 * pooled.working[0, slope] * pooled.working[0, shared]
        se[:, variance] = np.sqrt(jacobian[variance] @ pooled.covariance[0] @ jacobian[variance])

    covariance = jacobian @ pooled.covariance @ jacobian.T
    return replace(pooled, terms=terms, estimate=estimate, se=se, working=working, covariance=covariance)


def with_ratio_of(pooled: Fit, source: Design, design: Design) -> Design | None:
    """The design of two channels with their ratio of variances. None if either has no variance of its own."""
    channels = [source.channels.index(channel) for channel in design.channels]
    terms = pooled.positions("variance")[channels]
    variances = pooled.working[0, terms]
    if (source.group[channels] >= 0).any() or np.isnan(variances).any():
        return None
    log_ratio_gradient = np.array([-1, 1]) / variances
    log_ratio_variance = log_ratio_gradient @ pooled.covariance[0][np.ix_(terms, terms)] @ log_ratio_gradient
    ratio = variances[1] / variances[0]
    return replace(design, variance_ratio=float(ratio), ratio_spread=float(log_ratio_variance))
