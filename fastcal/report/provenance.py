"""Where a comparison came from, in words."""

from fastcal.core.errors import quote
from fastcal.differential.origin import Origin

_TESTS = {
    "z": "the z-test",
    "paired": "the paired test",
    "groups": "the moderated test of groups",
    "regression": "a moderated regression",
}


def provenance(origin: Origin | None) -> str:
    if origin is None:
        return (
            "This table does not say what was compared, by which test or at what FDR. Its genes fit this "
            "result. Changes are the first sample or group minus the second."
        )
    first, second = quote(origin.first), quote(origin.second)
    if origin.first is None:
        what = f"The effect of {quote(origin.tested)}"
    else:
        what = f"{first} against {second}" + (f" in {quote(origin.by)}" if origin.by else "")
    how = [f"by {_TESTS[origin.test]}"]
    how += [f"with the design {quote(origin.design, 200)}"] * bool(origin.design)
    how += [f"adjusted for {origin.adjust}"] * bool(origin.adjust)
    how += [f"within each {quote(origin.meta)} and pooled by random effects"] * bool(origin.meta)
    how += [f"on {origin.platform} alone"] * bool(origin.platform)
    how += [f"at FDR {origin.fdr:g}"]
    how += [f"against a fold change of {origin.min_fold_change:g}"] * (origin.min_fold_change > 1)
    direction = origin.direction if origin.first is None else f"higher in {first}"
    return f"{what}, {', '.join(how)}." + f" A positive change is {direction}." * bool(direction)
