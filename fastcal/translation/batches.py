"""What the errors of the batches' offsets add to those of a translation.

An offset's variance counts twice. A sample's own offset is off by that much, and the bridge's residuals are
too small by that much, since the offsets were fitted to them.
"""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError
from fastcal.engine.analysis import Analysis
from fastcal.statistics.summaries import positive_median, ratio
from fastcal.translation.genes import places_of
from fastcal.translation.predictor import LEAST_BRIDGE, Predictor, student_factor

# For some samples, (samples, genes): the factor on their errors.
Widening = Callable[[Sequence[int]], Floats]


def batch_widening(
    analysis: Analysis,
    bridge: Analysis,
    samples: Sequence[int],
    platforms: Sequence[str],
    genes: Sequence[str],
    fitted: Predictor,
) -> Widening | None:
    """For what was `fitted` to these `samples` of the `bridge`. The last of the `platforms` is the target."""
    *sources, target = platforms
    if not sources or not (analysis.design.batch or bridge.design.batch):
        return None

    def squares(result: Analysis, column: str) -> Floats:
        """(batches, genes)"""
        assert result.calibration.batches
        places = places_of(genes, result.dataset.genes)
        return np.nan_to_num(result.calibration.batches[column][:, places]) ** 2 * (places >= 0)

    held_out, slope = fitted.beside_own.variance(np.zeros(1))[0], fitted.slopes()
    common, doubt = np.zeros(len(genes)), 1.0
    if bridge.design.batch:
        doubt = np.divide(*student_factor(np.array([_n_spare(bridge, samples), len(samples)])))
        of_source, of_target = (_weights(bridge, samples, own).mean(axis=0) for own in (sources, [target]))
        variance = squares(bridge, "se")
        common = slope**2 * (of_source @ variance) + of_target @ variance
        if not analysis.calibration.batches:
            # New samples with no batch of their own may be off by as much as the stored batches were. A few
            # batches that agree on a gene do not show that the next one will.
            n_batches = int(np.count_nonzero(of_source))
            scatter = of_source @ (squares(bridge, "offset") + variance)
            scatter *= (n_batches + 1) / max(n_batches - 1, 1)
            common += slope**2 * np.maximum(scatter, positive_median(scatter, 0))
    own = slope**2 * squares(analysis, "se") if analysis.calibration.batches else None

    def widening(some: Sequence[int]) -> Floats:
        added = common if own is None else common + _weights(analysis, some, sources) @ own
        return doubt * np.sqrt(1 + ratio(added, held_out))

    return widening


def _weights(analysis: Analysis, samples: Sequence[int], platforms: Sequence[str]) -> Floats:
    """(samples, batches): the weight of each offset's variance in the mean of a sample's runs."""
    dataset = analysis.dataset
    weights = np.zeros((len(samples), len(dataset.batches)))
    for row, sample in enumerate(samples):
        own = [run.batch for run in dataset.runs(sample) if dataset.batches[run.batch].platform in platforms]
        weights[row, own] = 1 / max(len(own), 1) ** 2
    return weights


def _n_spare(bridge: Analysis, samples: Sequence[int]) -> int:
    """What the bridge is worth. A batch's offset uses up one of the samples that it shares with others."""
    runs = [bridge.dataset.runs(sample) for sample in range(len(bridge.stored.samples))]
    n_shared = Counter(run.batch for own in runs if len(own) > 1 for run in own)
    fewest = [min(n_shared[run.batch] for run in runs[sample]) for sample in samples]
    n_spare = 1 + round(sum(1 - 1 / count for count in fewest))
    if n_spare < LEAST_BRIDGE:
        raise InputError(
            f"The bridge is too small to learn from: the batches' offsets leave {n_spare} of its "
            f"{len(samples)} samples, and translating needs {LEAST_BRIDGE}. Measure more on both platforms, "
            "or calibrate without `batch=`."
        )
    return n_spare
