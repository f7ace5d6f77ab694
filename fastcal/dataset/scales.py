"""Whether values are plausible for their scale."""

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.core.errors import InputError, quote
from fastcal.core.mentions import option
from fastcal.core.notes import Note
from fastcal.readers.cycles import NO_SIGNAL_CT
from fastcal.readers.evidence.values import is_whole

LOG_FACTORS = {"log2": 1.0, "ln": float(np.log2(np.e)), "log10": float(np.log2(10)), "ct": -1.0}
# No measurement spans 2^64, so a value beyond this is not a logarithm.
MAX_LOG = 64
# No instrument runs more cycles than this.
MAX_CT = 50
# The typical raw Ct of a panel is above the first, and one above the second is no delta Ct even from 18S.
_LIKELY_RAW_CT, _SURELY_RAW_CT = 14, 20
# Hardly any well crosses the threshold this early, whereas a delta Ct is often smaller.
_EARLIEST_CT, _EARLY_SHARE = 3, 0.02
# Amounts that stay under this look like logarithms, and whole logarithms in this many values like counts.
_LOG_LIKE_TOP, _MANY_VALUES = 25, 20
# Estimated counts have fractions, but not in nearly every value.
_FRACTIONAL_SHARE = 0.9
# The means of genes vary far more than a gene does across samples, unless they were taken out.
_CENTRED_SPREAD, _LEAST_CENTRED_GENES = 0.5, 10


def not_log2(origin: str, platform: str, gene: str, column: str, values: Floats) -> InputError:
    finite = values[np.isfinite(values)]
    likely = "counts" if is_whole(finite) and finite.min() >= 0 else "linear"
    return InputError(
        f"{origin} cannot be on a log scale: {quote(gene)} is {finite[np.abs(finite).argmax()]:g} in column "
        f"{quote(column)}. If these are {'read counts' if likely == 'counts' else 'linear values'}, "
        f"give {option('scale', likely, platform=platform)}; otherwise correct that value."
    )


def is_plainly_counts(values: Floats) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() >= 0 and finite.max() > 1000 and is_whole(finite))


def range_notes(
    platform: str, scale: str, values: Floats, *, assumed: bool, raw_across_samples: bool
) -> list[Note]:
    """Warnings from a few columns' values."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return []
    low, middle, high = finite.min(), np.median(finite), finite.max()
    doubt = None
    if (
        scale in ("linear", "counts")
        and high < _LOG_LIKE_TOP
        and not is_whole(finite)
        and (middle > 1 or low < 0)
    ):
        doubt = "look logarithmic"
    elif (
        scale == "counts"
        and not is_whole(finite)
        and np.mean(finite[finite != 0] % 1 > 0) > _FRACTIONAL_SHARE
    ):
        doubt = "are not whole numbers"
    elif (
        scale != "ct"
        and scale in LOG_FACTORS
        and finite.size >= _MANY_VALUES
        and low >= 0
        and is_whole(finite)
    ):
        doubt = "are whole numbers, like counts"
    elif scale == "log2" and assumed and low > 8 and 18 < middle < 40:
        doubt = "look like Ct"
    notes = [Note("assumed_scale", 1, "no scale given, so taken as log2")] if assumed else []
    if doubt:
        text = (
            f"read as {scale}, but the values ({low:g} to {high:g}) {doubt}; check "
            f"{option('scale', platform=platform)}"
        )
        notes.append(Note("doubtful_scale", 1, text, warning=True))
    if scale == "ct" and raw_across_samples and middle > _LIKELY_RAW_CT:
        text = (
            "raw Ct, so differences in loading between samples will show up as changes; give `housekeeping=`"
        )
        notes.append(Note("raw_ct", 1, text, warning=True))
    return notes


def is_raw_ct(ct: Floats) -> bool:
    """Whether these (columns, rows) are cycles, among which a 0 or a -1 is a code, and not delta Ct."""
    measured = ct[(ct < NO_SIGNAL_CT) & (ct > -NO_SIGNAL_CT) & (ct != 0) & (ct != -1)]
    if not measured.size or np.mean(measured < _EARLIEST_CT) > _EARLY_SHARE:
        return False
    with_zeros = ct[:, (ct == 0).any(axis=0)]
    has_reference_gene = with_zeros.shape[1] == 1 and not np.nan_to_num(with_zeros).any()
    return bool(np.median(measured) > (_SURELY_RAW_CT if has_reference_gene else _LIKELY_RAW_CT))


def straddles_zero(values: Floats) -> bool:
    """Whether at least a fifth of the values lie on each side of zero."""
    below, above = int((values < 0).sum()), int((values > 0).sum())
    return 4 * min(below, above) >= max(below, above, 1)


def centred_notes(platform: str, values: Floats) -> list[Note]:
    """A warning if the genes of these (columns, rows) have lost their heights, as z-scores have."""
    values = np.where(np.isfinite(values), values, np.nan)
    values = values[:, np.isfinite(values).sum(axis=0) > 1]
    if values.shape[1] < _LEAST_CENTRED_GENES:
        return []
    heights, spreads = np.abs(np.nanmean(values, axis=0)), np.nanstd(values, axis=0, ddof=1)
    if np.median(heights) >= _CENTRED_SPREAD * np.median(spreads):
        return []
    return ratios_note(
        platform, "every gene is centred on 0, as z-scores and log ratios are", values.shape[1]
    )


def ratios_note(platform: str, evidence: str, count: int = 1) -> list[Note]:
    text = (
        f"{evidence}, so the values compare samples and not genes; only the cohort model can use them, with "
        f"`model='cohort'` and {option('relative', True, platform=platform)}"
    )
    return [Note("centred_genes", count, text, warning=True)]
