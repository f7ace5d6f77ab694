"""What counts as no change in a test, and how much of the typical gene's change is real.

Observations come without their samples' lines. What those leave in the coefficients is removed here, and the
part of the whole shift that the channels vouch for is put back. docs/normalisation.md has the model.
"""

from dataclasses import dataclass

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.core.notes import log
from fastcal.differential.groups.design import Regression
from fastcal.kernels.least_squares import project
from fastcal.models.observations import Observations, Observer
from fastcal.normalisation.contrasts import Null, aligned_nulls, null_of
from fastcal.normalisation.lines import NOTABLE, SHIFT
from fastcal.normalisation.sharing import shared_change, shared_variances, unconfirmed_change
from fastcal.statistics.summaries import column_moments, ratio

# Genes with p < 0.05 that go one way, less those that go the other, as a share of all. Chance and
# correlated genes give a few percent, and a mode that is visibly drawn aside gives a fifth or more.
_LOPSIDED = 0.15


@dataclass(frozen=True)
class Correction:
    """The coefficients that count as no change, and their variance: (tested, genes)."""

    null: Floats
    variance: Floats
    keeps_a_shift: bool


@dataclass(frozen=True)
class _Contrast:
    """A regression on the samples that one channel has.

    weights: (tested, samples), of each sample in each coefficient. They are 0 if it cannot be estimated.
    columns, mixing: (n, samples) and (tested, n), whose product is the weights, with few entries to add up.
    """

    present: Booleans
    weights: Floats
    basis: Floats
    columns: Floats
    mixing: Floats
    subject: Integers | None

    def residuals(self, values: Floats, column: int) -> Floats:
        """Enlarged so that their mean square is a cautious estimate of the variance.

        A subject has one, which weighs its samples as the tested `column` does.
        """
        residuals, df = np.full(len(values), np.nan), len(self.basis) - self.basis.shape[1]
        if df > 0:
            own = np.nan_to_num(values[self.present])
            residuals[self.present] = (
                (own - self.basis @ (self.basis.T @ own)) * np.sqrt(len(own) * (df + 2)) / df
            )
        if self.subject is None:
            return residuals
        weights = self.weights[column]
        leverage = np.bincount(self.subject, weights**2)
        counts = leverage > 1e-9 * leverage.max()
        # The fit took about two degrees of freedom from the subjects, and two more make it cautious.
        typical = leverage.sum() * max(counts.sum() - 2, 1) / (counts.sum() + 2) / max(counts.sum(), 1)
        scores = np.bincount(self.subject, np.where(self.present, weights * residuals, 0))
        return np.where(counts, scores / np.sqrt(typical or 1), np.nan)


class Shifts:
    """Gathers each channel's own coefficients and each sample's shifts, and then gives the `correction`."""

    def __init__(
        self, observer: Observer, regression: Regression, measured: Booleans, pilot: Observations
    ) -> None:
        """`measured` is (channels, samples)."""
        self._observer, self._regression, batches = observer, regression, observer.batches
        self._gain = observer.normaliser.profile.variation.gain[:, SHIFT]
        # A shift is judged between the samples that it moves most and least, so that units do not matter.
        self._range = np.ptp(regression.tested, axis=0)[:, None]
        self._contrasts: list[_Contrast] = []
        for channel, present in enumerate(measured):
            # A batch has a shift of its own, so only a contrast within batches is evidence.
            within = batches.membership[:, batches.channel == channel] if batches else None
            same = (own for own in self._contrasts if not batches and (own.present == present).all())
            self._contrasts.append(next(same, None) or self._contrast(present, within))
        self._usual = np.array([np.nan_to_num(column_moments(own)[1]) for own in pilot.departure])
        self._changes = [np.zeros((len(own.columns), self._usual.shape[1])) for own in self._contrasts]
        self._shifts = np.empty(measured.T.shape)
        self._said: set[str] = set()

    def add(self, samples: slice, found: Observations) -> None:
        self._shifts[samples] = found.shift
        for channel, contrast in enumerate(self._contrasts):
            columns = contrast.columns[:, samples].copy()
            project(found.departure[channel], self._usual[channel], columns, self._changes[channel])

    def correction(
        self,
        coefficients: Floats,
        level: Floats,
        variance: Floats,
        share: Floats,
        seen: Booleans,
        reads: Floats,
    ) -> Correction:
        """`variance` is the residuals'. The others are (channels, genes): a channel's `share` in a level,
        whether each has `seen` a gene on every side, and its `reads` in a shallow library.
        """
        normaliser, slope = self._observer.normaliser, self._observer.slope
        gains = np.where(slope > 0, slope, np.nan) / self._gain[:, None]
        # How far a unit of each channel's line moves a level.
        reach = np.nan_to_num(share / gains)
        baseline, precision = level - np.median(level[~np.isnan(level)].tolist() or 0), ratio(1, variance)
        counts = {channel: own for channel, own in enumerate(reads) if not np.isnan(own).all()}
        for channel, own in enumerate(self._contrasts):
            self._changes[channel] = own.mixing / self._gain[channel] @ self._changes[channel]
        null, null_variance, keeps = np.zeros_like(coefficients), np.zeros_like(coefficients), False
        # With many coefficients each has fewer genes, so that the time hardly grows.
        step = len(coefficients)
        for column, span in enumerate(self._range):
            coefficient = coefficients[column] * span
            sees = np.array([own.weights[column].any() for own in self._contrasts])
            changes = np.where(seen & sees[:, None], [own[column] for own in self._changes], np.nan)
            nulls = aligned_nulls(changes, normaliser.profile, gains, counts, step)
            lines, bends = (
                (reach * [getattr(own, name) for own in nulls]).sum(axis=0) for name in ("line", "bend")
            )
            # Counts that no channel compares by itself can still bend the levels.
            uncompared = np.fmin.reduce(np.where(~sees[:, None] & (share > 1 / 2), reads, np.nan))
            rest = null_of(coefficient - lines - bends, baseline, precision, uncompared, step)
            self._warn_of_bend(bends + rest.bend)
            if normaliser.choice != "none":
                null[column] = bends + rest.bend
            if normaliser.takes_as_given:
                self._warn_of_given(
                    np.nan_to_num([nulls[int(normaliser.profile.rank.argmin())].shift, rest.shift]).sum(),
                )
                continue
            kept, kept_variance = self._kept(column, nulls, rest)
            null[column] += lines + rest.line - reach.sum(axis=0) * kept
            null_variance[column] = reach.sum(axis=0) ** 2 * (kept_variance + np.nan_to_num(rest.variance))
            keeps |= kept**2 > 4 * kept_variance and abs(kept) > NOTABLE
        null /= self._range
        null_variance /= self._range**2
        return Correction(null, null_variance, keeps or normaliser.takes_as_given)

    def _kept(self, column: int, nulls: list[Null], rest: Null) -> tuple[float, float]:
        """The change that all genes share, and its variance."""
        variation, left = self._observer.normaliser.profile.variation, np.nan_to_num(rest.shift)
        weights = np.array([own.weights[column] for own in self._contrasts])
        residuals = np.column_stack(
            [own.residuals(self._shifts[:, at], column) for at, own in enumerate(self._contrasts)]
        )
        shifts = np.nansum(weights * self._shifts.T, axis=1) + [own.shift for own in nulls] + left
        leverage, spread = (weights**2).sum(axis=1), column_moments(residuals)[2]
        sees = ~np.isnan(shifts + spread)
        if sees.sum() > 1:
            shared, technical = shared_variances(residuals[:, sees])
            technical = np.where(np.isnan(technical), spread[sees], technical) * leverage[sees]
            technical += np.array([own.variance for own in nulls])[sees]
            kept, variance = shared_change(shifts[sees], technical, shared * leverage[sees].mean())
        else:
            if sees.any():
                (shift,), (variance,) = shifts[sees], (spread * leverage)[sees]
                share = float(variation.kept_alone[sees, SHIFT][0])
            else:
                joined = column_moments((self._shifts - variation.mean[:, SHIFT] / self._gain).T)[1]
                contrast = self._contrast(~np.isnan(joined))
                shift = np.nansum(contrast.weights[column] * joined) + left
                variance = np.nan_to_num(column_moments(contrast.residuals(joined, column)[:, None])[2][0])
                variance *= (contrast.weights[column] ** 2).sum()
                share = float(
                    variation.kept_alone[[own.present.any() for own in self._contrasts], SHIFT].min()
                )
                shifts, sees = np.array([shift]), np.array([True])
            kept, variance = unconfirmed_change(shift, variance, share)
        if self._observer.normaliser.choice == "typical":
            return 0.0, 0.0
        self._warn_of_shift(kept, variance, shifts[sees] - kept)
        return kept, variance

    def _contrast(self, present: Booleans, untested: Floats | None = None) -> _Contrast:
        weights, basis = self._regression.solved_on(present, untested)
        weights *= self._range
        columns, mixing = weights, np.eye(len(weights))
        design = (
            np.hstack([self._regression.matrix, *([] if untested is None else [untested])]) * present[:, None]
        )
        # Among many groups, a sample has a weight in every coefficient but an entry in few columns.
        if np.count_nonzero(design) < weights.size / 2:
            columns, mixing = design.T, np.linalg.lstsq(design, weights.T)[0].T
        return _Contrast(present, weights, basis, columns, mixing, self._regression.repeated)

    def _amount(self, amount: float) -> str:
        if np.allclose(self._range, 1) and len(self._range) == 1:
            return f"{amount:+.2f} log2"
        return f"up to {abs(amount):.2f} log2 with what is tested"

    def _warn_of_shift(self, kept: float, variance: float, removed: Floats) -> None:
        largest = float(removed[np.abs(removed).argmax()])
        if abs(kept) > NOTABLE:
            self._warn(
                f"A typical gene changes by {self._amount(kept)} (standard error {variance**0.5:.2f}), as "
                "far as the platforms agree. Every fold change includes that. If the samples' RNA differs "
                "in amount or quality, calibrate with `normalise='typical'`."
            )
        elif abs(largest) > NOTABLE:
            self._warn(
                f"A typical gene changes by {self._amount(largest)} on a platform, and nothing else "
                "confirms that. It is removed as technical, so fold changes are relative to the typical "
                "gene. If the reference's values are normalised already, calibrate with `normalise='none'`."
            )

    def _warn_of_given(self, shift: float) -> None:
        if abs(shift) > NOTABLE:
            self._warn(
                f"A typical gene changes by {self._amount(shift)}. The values are taken as normalised, so "
                "every fold change includes that. If it is technical, calibrate with `normalise='typical'`."
            )

    def _warn_of_bend(self, bend: Floats) -> None:
        if (size := np.abs(bend).max()) > 2 * NOTABLE:
            fate = "It is kept" if self._observer.normaliser.choice == "none" else "It is removed"
            self._warn(
                f"The groups' small counts differ by a trend of up to {size:.1f} log2, as unequal depth "
                f"causes. {fate}, but treat calls on faint genes with caution."
            )

    def _warn(self, text: str) -> None:
        """An F test may have many coefficients, and the first with something to say speaks for all."""
        if (kind := text[:20]) not in self._said:
            self._said.add(kind)
            log.warning(text)


def warn_of_lopsided(change: Floats, p_value: Floats) -> None:
    """Many changes one way draw the mode after them, and most of all when they are small beside the noise."""
    n_tested, low = np.count_nonzero(~np.isnan(p_value)), p_value < 0.05
    up, down = np.count_nonzero(low & (change > 0)), np.count_nonzero(low & (change < 0))
    if abs(up - down) > max(_LOPSIDED * n_tested, 3 * np.sqrt(up + down)):
        log.warning(
            f"At p < 0.05, {up / n_tested:.0%} of the genes go up and {down / n_tested:.0%} go down. The "
            "most common change counts as none, which is less sure with so many one way. Check the fold "
            "changes of genes that you know to be steady."
        )
