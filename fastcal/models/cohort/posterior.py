"""The posterior of each gene's spreads and losses, given a prior."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.core.threads import lent_threads, ordered_map, spans
from fastcal.kernels.gene_fit import fit_genes
from fastcal.models.cohort.patterns import Patterns

# Most genes converge in five steps from the prior's mean.
_MOST_STEPS = 30
# Each round about halves the prior's weight for a gene that lies far out in it.
_TAIL_ROUNDS = 6
# A few milliseconds of work for a thread.
_GENES_AT_ONCE = 750


@dataclass(frozen=True)
class Evidence:
    """What the survey says of each gene.

    usable: (genes, channels), whether a channel saw the gene, and saw it vary.
    features: (genes, features), what the prior's mean is linear in. The first is a constant.
    source_loss: (channels,), as in `kernels.gene_fit`.
    """

    moments: Floats
    patterns: Patterns
    usable: Booleans
    features: Floats
    source_loss: Integers

    def take(self, genes: Integers) -> Self:
        return type(self)(
            self.moments[genes], self.patterns, self.usable[genes], self.features[genes], self.source_loss
        )


@dataclass(frozen=True)
class Prior:
    """A normal distribution. `coefficients` (features, parameters) give its mean."""

    coefficients: Floats
    covariance: Floats

    def improve(
        self, evidence: Evidence, estimate: Floats, steps: int, weight: Floats | None = None
    ) -> Floats:
        """Move each gene's `estimate` towards its posterior mode, and return the posterior covariances."""
        mean, precision = evidence.features @ self.coefficients, np.asarray(np.linalg.inv(self.covariance))
        weights = np.ones(len(estimate)) if weight is None else weight
        covariance = np.empty((len(estimate), *precision.shape))

        def fit(genes: slice) -> None:
            covariance[genes] = fit_genes(
                evidence.moments[genes],
                evidence.patterns.masks,
                evidence.patterns.starts,
                evidence.usable[genes],
                evidence.source_loss,
                mean[genes],
                precision,
                weights[genes],
                estimate[genes],
                steps,
            )

        list(ordered_map(fit, spans(len(estimate), _GENES_AT_ONCE), lent_threads()))
        return covariance

    def posterior(self, evidence: Evidence) -> tuple[Floats, Floats]:
        """Each gene's estimate and its covariance.

        The prior's tails are made heavy by weighing it less for a gene that lies far out in it. Otherwise one
        dead probe among many sound ones would be taken for fairly sound.
        """
        mean, precision = evidence.features @ self.coefficients, np.linalg.inv(self.covariance)
        estimate, size = mean.copy(), len(precision)
        covariance = self.improve(evidence, estimate, _MOST_STEPS)
        # The squared distance is chi-square, and this is two standard deviations above its mean.
        edge = size + 2 * np.sqrt(2 * size)
        far = np.arange(len(mean))
        for _ in range(_TAIL_ROUNDS):
            departure = estimate[far] - mean[far]
            distance = (departure @ precision * departure).sum(axis=1)
            distance += (covariance[far] * precision).sum(axis=(1, 2))
            far, weight = far[distance > edge], edge / distance[distance > edge]
            moved = estimate[far]
            covariance[far] = self.improve(evidence.take(far), moved, _MOST_STEPS, weight)
            estimate[far] = moved
        return estimate, covariance
