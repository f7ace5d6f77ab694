"""The identity check's outcome in words."""

import polars as pl

from fastcal.core.errors import InputError, examples
from fastcal.core.notes import log
from fastcal.diagnostics.identity.check import Identity, identity_of, mix_ups
from fastcal.engine.analysis import Analysis
from fastcal.report.wording import describe

_NO_PROOF = (
    "A vote is not proof: two tables from one source can share a wrong label, and outvote the right one. "
    "Check each mismatch against your records."
)
_TIE = (
    "Where no platform is outvoted, all sides are marked, and a corrected sheet keeps the reference's labels."
)


def verdict(identity: Identity) -> list[str]:
    """How many labels hold, how many do not, and how far that can be trusted."""
    by_sample = identity.columns.group_by("sample").agg(
        pl.col("mismatch", "confirmed").any(), compared=pl.col("own_correlation").is_not_null().any()
    )
    total, wrong = by_sample.height, int(by_sample["mismatch"].sum())
    rest = by_sample.filter(~pl.col("mismatch"))
    confirmed, alone = int(rest["confirmed"].sum()), int((~rest["compared"]).sum())
    counts = {
        "confirmed by another platform": confirmed,
        "too like other samples to tell": rest.height - confirmed - alone,
        "with no other platform to check against": alone,
    }
    found = f"{wrong:,} of {total:,} samples {'has' if wrong == 1 else 'have'} a mismatched column"
    if alone == total:
        return ["No label could be checked: that takes enough samples and genes on two platforms."]
    lines = [f"{found}." if wrong else "No label looks wrong."]
    if parts := [f"{count:,} {what}" for what, count in counts.items() if count]:
        lines.append(f"{'The others' if wrong else 'Samples'}: {', '.join(parts)}.")
    lines += [_NO_PROOF] * bool(wrong)
    return lines + [_TIE] * (not identity.mismatches["outvoted"].all())


def announce(identity: Identity) -> None:
    for finding in mix_ups(identity):
        log.warning(describe(finding))
    log.info(" ".join(verdict(identity)))


def require_right_labels(analysis: Analysis, threads: int | None) -> None:
    identity, folder = identity_of(analysis, threads), analysis.stored.folder
    if wrong := identity.mismatches["sample"].unique(maintain_order=True).to_list():
        way_out = f"The result is in {folder} all the same." if folder else "Calibrate without it first."
        raise InputError(
            f"{verdict(identity)[0][:-1]}: {examples(wrong)}. With `strict_identity=True` that is an error. "
            f"{way_out} `result.identify()` then shows what each column matches."
        )
    # A pipeline must not take silence for a check that passed.
    say = log.info if 2 * identity.columns["confirmed"].sum() > identity.columns.height else log.warning
    say(f"`strict_identity=True`: {' '.join(verdict(identity))}")
