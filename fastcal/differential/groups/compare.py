"""The group test: a linear model for each gene, on the observations of any model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fastcal.core.chunk import Booleans, Chunk, Floats
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.memory import release_freed_memory
from fastcal.core.notes import log
from fastcal.differential.groups.blocks import each_study
from fastcal.differential.groups.design import Regression
from fastcal.differential.groups.fits import Estimates, GeneFits
from fastcal.differential.groups.meta import Errors, pooled
from fastcal.differential.groups.passes import Passes, Portion, pilot_rows
from fastcal.differential.groups.residuals import Residuals, warn_of_overlooked
from fastcal.differential.groups.settings import Settings
from fastcal.differential.groups.shift import Correction, Shifts, warn_of_lopsided
from fastcal.differential.table import REASONS, Tested, t_test, untested_reasons
from fastcal.engine.analysis import Analysis
from fastcal.models.observations import BatchErrors, Observations, Sides, Trial
from fastcal.normalisation.contrasts import UNBENT_READS
from fastcal.normalisation.learning import counting_variance
from fastcal.statistics.least_squares import independent
from fastcal.statistics.summaries import column_moments, ratio
from fastcal.statistics.variances import Trend

# No two libraries agree better than this, in log2. It bounds the trend over large counts.
_LEAST_SD = 0.05
# The quantile of the depths that stands for a shallow group, and not for one failed library.
_SHALLOW = 0.25


def run_regressions(
    analysis: Analysis, regressions: Sequence[Regression], settings: Settings, threads: int | None
) -> list[Tested]:
    """Each gets the result that it would get alone, but the samples are read once for all."""
    excess: dict[str, float] = {}

    def run(some: Sequence[Regression]) -> list[tuple[Tested, Errors | None]]:
        passes = Passes(analysis, some, threads)
        tests = [_Test(passes, regression, settings) for regression in some]
        release_freed_memory()
        for portion, found in passes.each("Testing", lambda portion: tests[portion.number].observe(portion)):
            tests[portion.number].add(portion.span, *found)
        excess.update(pair for test in tests for pair in test.residuals.overlooked())
        release_freed_memory()
        return [test.finish() for test in tests]

    if (study := regressions[0].study) is None:
        results = [tested for tested, _ in run(regressions)]
    else:
        # One study at a time, so that many take no more memory than one.
        by_study = [each_study(regression) for regression in regressions]
        found: list[dict[str, tuple[Tested, Errors | None]]] = [{} for _ in regressions]
        for name in study.levels:
            if having := [at for at, own in enumerate(by_study) if name in own]:
                log.info(f"Testing within the study {quote(name)}.")
                for at, own in zip(having, run([by_study[at][name] for at in having]), strict=True):
                    found[at][name] = own
        results = [pooled(study.levels, own, np.log2(settings.min_fold_change)) for own in found]
    warn_of_overlooked(excess)
    return results


class _Test:
    """One regression's pass. A level's weight is the gene's usual variance over the level's own."""

    def __init__(self, passes: Passes, regression: Regression, settings: Settings) -> None:
        analysis, samples = passes.analysis, regression.samples
        self.regression, self.settings = regression, settings
        measured = analysis.dataset.source.measured[samples].T
        rows = pilot_rows(regression, measured)
        chunk, fit = passes.read([samples[row] for row in rows])
        trial = Trial(
            analysis.dataset.source,
            samples,
            chunk,
            fit,
            settings.channels,
            settings.is_one_platform,
            0 if analysis.has_reference else None,
        )
        self.observer = observer = analysis.model.observer(trial)
        if observer.batches:
            _require_joined(regression, observer.batches, settings.channels)
        available = observer.precision > 0
        observer.precision *= _comparable(available, observer.incomparable, measured, regression)
        self.withheld = (available & (observer.precision == 0)).any(axis=0)
        self.depths = _depths(chunk)
        self.rate = ratio(observer.counts, column_moments(np.exp2(chunk.log2_libraries))[1][:, None])

        pilot = observer.observe(chunk, fit)
        has_level, sides = ~np.isnan(pilot.level), regression.side[rows]
        by_side = [sides == side for side in np.unique(sides[sides < regression.n_sides])]
        counting = self._counting_variance(chunk, pilot)
        self.usual_counting = ratio((counting * has_level).sum(axis=0), has_level.sum(axis=0))
        self.usual_noise = np.nan_to_num(column_moments(pilot.noise)[1])
        self.share = ratio(pilot.share.sum(axis=1), has_level.sum(axis=0))
        self.side_shares = np.array(
            [ratio(pilot.share[:, own].sum(axis=1), has_level[own].sum(axis=0)) for own in by_side]
        )
        self.on_every_side = np.all(
            [(~np.isnan(pilot.departure[:, own])).any(axis=1) for own in by_side], axis=0
        )
        centre = np.nan_to_num(column_moments(pilot.level)[1])
        self.fits = GeneFits(regression, centre, len(measured), observer.batches, by_side=settings.trend)
        self.sources = np.hstack([measured.T, *([observer.batches.membership] if observer.batches else [])])
        part = self.fits.part if settings.trend else None
        self.residuals = Residuals(regression, self.sources, has_level.sum(axis=0), part)
        self.shifts = Shifts(observer, regression, measured, pilot)
        self.seen = np.zeros((regression.n_sides, len(centre)), bool)
        self.counted = np.zeros(len(centre), bool)

    @property
    def usual_variance(self) -> Floats:
        return self.observer.signal_variance + self.usual_noise + self.usual_counting

    def observe(self, portion: Portion) -> tuple[Observations, Floats | None, Booleans]:
        chunk, fit = portion.read()
        found, weight = self.observer.observe(chunk, fit), None
        if self.usual_noise.any() or self.usual_counting.any():
            weight = found.noise + self.observer.signal_variance
            weight += self._counting_variance(chunk, found)
            np.divide(self.usual_variance, weight, out=weight)
        return found, weight, _has_reads(chunk, self.observer.precision > 0)

    def add(self, span: slice, found: Observations, weight: Floats | None, has_reads: Booleans) -> None:
        self.fits.add(span, found.level, weight, found.share)
        self.shifts.add(span, found)
        self.residuals.add(span, found.level, weight)
        self.counted |= has_reads
        sides = self.regression.side[span]
        for side in set(sides.tolist()) - {self.regression.n_sides}:
            if len(unseen := np.flatnonzero(~self.seen[side])):
                self.seen[side, unseen] = ~np.isnan(found.level[np.ix_(sides == side, unseen)]).all(axis=0)

    def finish(self) -> tuple[Tested, Errors | None]:
        self.seen &= self.counted
        self.fits.forget(~self.counted)
        level = self.fits.mean
        uneven = self.residuals.unevenness()
        # With many groups, what is left to do needs the memory.
        del self.residuals
        release_freed_memory()
        found = self._estimates(level, uneven.inflation)
        reads = self.rate * np.array([[_shallow(own)] for own in self.depths.T])
        correction = self.shifts.correction(
            found.coefficients, level, found.variance, self.share, self.on_every_side, reads
        )
        del self.shifts
        if self.regression.n_tested == 1:
            found = replace(found, leverage=uneven.inflation * found.leverage)
            change, errors = found.coefficients[0] - correction.null[0], self._errors(found, correction)
            # A wrong slope cannot feign a change, but it does misjudge one.
            least = self.settings.min_fold_change
            null_se = np.sqrt(errors.variance + np.log2(least) ** 2 * errors.slope)
            statistic, p_value = t_test(change, null_se, errors.df, least)
            se = np.sqrt(errors.variance + change**2 * errors.slope)
            change[np.isnan(p_value)] = np.nan
        else:
            (change, se), errors = np.full((2, len(level)), np.nan), None
            statistic, p_value = self.fits.f_test(found, correction.null, correction.variance, uneven)
        if not correction.keeps_a_shift:
            warn_of_lopsided(change, p_value)
        return Tested(change, se, statistic, p_value, level, self._reasons(np.isnan(p_value))), errors

    def _errors(self, found: Estimates, correction: Correction) -> Errors:
        observer = self.observer
        shared_df = np.broadcast_to(
            observer.batches.df if observer.batches else observer.df, len(found.shared)
        )
        variance, df = found.t_variance(correction.variance[0], shared_df)
        (weights,), _ = self.regression.solved_on(np.ones(len(self.sources), bool))
        slope_variance = observer.slope_variance(self.share)
        return Errors(variance, df, found.shared, shared_df, slope_variance, weights @ self.sources)

    def _estimates(self, level: Floats, inflation: float) -> Estimates:
        """Shared errors weigh by how they compare with the residuals, which a first fit shows."""
        others = (*self.share[1:], (self.share**2).sum(axis=0), np.log(self.usual_counting + _LEAST_SD**2))
        is_smooth = self.usual_counting < counting_variance(np.array(UNBENT_READS))
        trend = Trend(np.nan_to_num(level), others, is_smooth) if self.settings.trend else None
        found = self.fits.estimate(trend, self.observer.channel_precision(None), self.usual_variance)
        if not self.fits.has_shared_errors:
            return found
        regression = self.regression
        variance = np.where(found.variance > 0, found.variance, self.usual_variance)
        from_mean = regression.side_means[: regression.n_sides] - regression.tested.mean(axis=0)
        sides = Sides(level + from_mean @ found.coefficients, self.side_shares, variance)
        del found
        release_freed_memory()
        return self.fits.estimate(trend, self.observer.channel_precision(sides), inflation * variance)

    def _counting_variance(self, chunk: Chunk, found: Observations) -> Floats:
        """The model knows a gene's usual noise, and the depths tell which samples have more."""
        variance, depths = np.zeros(1), _depths(chunk)
        for channel in chunk.counting if self.settings.trend else ():
            reads = np.outer(np.nan_to_num(depths[:, channel]), np.nan_to_num(self.rate[channel]))
            reach = ratio(found.share[channel], self.observer.slope[channel])
            variance = variance + reach**2 * counting_variance(reads)
        return variance

    def _reasons(self, untested: Booleans) -> np.ndarray:
        on_several = self.seen.sum(axis=0) > 1
        has_common = (self.on_every_side & (self.observer.precision > 0)).any(axis=0)
        reason = untested_reasons(self.seen, comparable=on_several & has_common)
        if (lost := self.withheld & untested).any():
            reason[lost] = REASONS.index("no_common_platform")
            log.warning(
                f"{lost.sum():,} genes are not tested: they would be compared across platforms that drop "
                "their low values, or that no bridge links for them. `result.gene_parameters` flags them."
            )
        elif untested.all() and (reason == REASONS.index("no_common_platform")).any():
            log.warning(
                "No gene is tested: the groups share no platform, and this model does not know each gene's "
                "offset between platforms. Calibrate with `model='cohort'`, which learns it from the samples "
                "that they share."
            )
        return reason


def _depths(chunk: Chunk) -> Floats:
    """(samples, channels): the millions of reads of one library as precise as a sample's replicates."""
    return np.asarray(np.exp2(chunk.log2_libraries) * chunk.replicates)


def _shallow(depths: Floats) -> float:
    return float(np.quantile(depths[depths > 0], _SHALLOW)) if (depths > 0).any() else np.nan


def _has_reads(chunk: Chunk, tested: Booleans) -> Booleans:
    """(genes,): false where there is nothing but a pseudocount, which shows only the libraries' sizes."""
    found = tested.copy()
    for channel, (pseudocount, log2_kilobases) in chunk.counting.items():
        if pseudocount:
            genes = chunk.layout.positions[channel]
            most = np.fmax.reduce(
                chunk.values[channel] + np.nan_to_num(chunk.log2_libraries[:, [channel]], nan=np.inf)
            )
            found[channel, genes] &= most + log2_kilobases[genes] > np.log2(pseudocount) + 1e-9
    return np.asarray(found.any(axis=0))


def _comparable(
    available: Booleans, incomparable: Booleans, measured: Booleans, regression: Regression
) -> Booleans:
    """(channels, genes): those of the `available` readings to test. `measured` is (channels, samples).

    Where samples differ in their channels, an incomparable reading is left out. If that would leave a side
    with nothing, the gene is tested within one such channel, provided that every side has it.
    """
    if measured[available.any(axis=1) & measured.any(axis=1)].all():
        return available
    sides = range(regression.n_sides)
    on_side = np.array([measured[:, regression.side == side].any(axis=1) for side in sides])
    comparable = available & ~incomparable
    spanning = available & on_side.T.all(axis=1, keepdims=True)
    fullest = (spanning * measured.sum(axis=1)[:, None]).argmax(axis=0)
    alone = spanning & (np.arange(len(available))[:, None] == fullest)
    return np.where((on_side @ comparable).all(axis=0) | ~alone.any(axis=0), comparable, alone)


def _require_joined(regression: Regression, batches: BatchErrors, channels: Booleans) -> None:
    """Each set of batches that repeats do not join has a free offset, which a contrast must survive."""
    membership = batches.membership * channels[batches.channel]
    used, present = membership.any(axis=0), membership.any(axis=1)
    sets = np.unique(batches.joined[used])
    of_sets = membership @ (batches.joined[:, None] == sets) > 0
    untested = np.hstack([of_sets, regression.matrix[:, : -regression.n_tested]])
    if (
        len(sets) > 1
        and not independent(np.hstack([untested, regression.tested])[present])[-regression.n_tested :].all()
    ):
        named = (
            " + ".join(
                batches.batches[at].label for at in np.flatnonzero(used & (batches.joined == one)).tolist()
            )
            for one in sets
        )
        raise InputError(
            f"What is tested is confounded with the batches {examples(named, 6)}: it differs only between "
            "them, and no sample was run in more than one. Taking them to be alike would decide the "
            "answer, so a test never does. Compare groups that share a batch, or run a few samples in each "
            "of them."
        )
    if not batches.is_checked and used.sum() > len(sets):
        log.warning(
            "One control, or too few repeats, join these batches. That cannot show whether a batch treats "
            "all samples alike. Where it does not, differences between batches get p-values that are too "
            "small. Repeat two or more different controls."
        )
