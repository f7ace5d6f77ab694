"""What is said of samples that have no levels."""

from collections.abc import Iterable

from fastcal.core.errors import InputError, examples
from fastcal.core.notes import log
from fastcal.store.stored import Stored


def warn_of_uncalibrated(stored: Stored, samples: Iterable[int]) -> None:
    """For a table of these samples, in which they would be nothing but missing values."""
    if found := _uncalibrated(stored, samples):
        log.warning(f"{found} Their values are all missing. `result.report(out=FILE)` says why.")


def require_calibrated(stored: Stored) -> None:
    if found := _uncalibrated(stored, range(len(stored.samples))):
        kept = f" The result is in {stored.folder} all the same, for `result.report(out=FILE)` to say why."
        raise InputError(
            f"{found} With `strict=True` that is an error: mend these samples, or leave them out."
            + kept * (stored.folder is not None)
        )


def _uncalibrated(stored: Stored, samples: Iterable[int]) -> str | None:
    chosen = list(samples)
    failed = [sample for sample in chosen if stored.statuses[sample] != "ok"]
    if not failed:
        return None
    statuses = ", ".join(sorted({stored.statuses[sample] for sample in failed}))
    names = examples(stored.samples[sample] for sample in failed)
    have = "has" if len(failed) == 1 else "have"
    return f"{len(failed):,} of {len(chosen):,} samples {have} no levels ({statuses}): {names}."
