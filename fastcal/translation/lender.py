"""The result whose bridge serves samples that were calibrated with `using=`."""

from pathlib import Path

import numpy as np
import polars as pl

from fastcal.core.errors import InputError, ResultError, quote
from fastcal.engine.analysis import Analysis
from fastcal.store.manifest import NAME
from fastcal.store.stored import Stored

_ADVICE = "Give the result that they were calibrated with as `using=DIR`."


def bridge_of(analysis: Analysis, given: Analysis | None) -> Analysis:
    """The result to learn from: this one, or the one whose calibration it applied, which may be `given`."""
    seen: set[str] = set()
    if given and analysis.stored.manifest["pooling"] != "stored":
        raise InputError(
            "This result was not calibrated with `using=`, so it has its own bridge. Leave it out."
        )
    while analysis.stored.manifest["pooling"] == "stored":
        is_circle = analysis.stored.identity in seen
        seen.add(analysis.stored.identity)
        lender, given = given or _recorded_lender(analysis.stored), None
        if is_circle or not _has_lent(lender.stored, analysis.stored):
            raise ResultError(
                f"The result in {lender.stored.folder or 'memory'} is not the one that lent these samples "
                f"its calibration. It may have been replaced. {_ADVICE}"
            )
        analysis = lender
    return analysis


def _recorded_lender(stored: Stored) -> Analysis:
    recorded = str(stored.manifest["options"].get("using"))
    places = [Path(recorded)]
    if stored.folder:
        # A relative path follows a project that has moved.
        others = stored.manifest.get("other_inputs", ())
        places += [
            stored.folder / one["relative_path"]
            for one in others
            if one["path"] == recorded and one["relative_path"]
        ]
    found = [Stored.open(place) for place in places if (place / NAME).is_file()]
    if not found:
        raise ResultError(
            f"These samples need the bridge of {quote(recorded, 200)}, which cannot be found. {_ADVICE}"
        )
    return Analysis(next((one for one in found if _has_lent(one, stored)), found[0]), {})


def _has_lent(lender: Stored, borrower: Stored) -> bool:
    """A borrower keeps a copy of the slopes that it was lent."""
    name, key = (
        ("gene_parameters", "gene") if borrower.manifest.get("gene_parameters") else ("pooled", "term")
    )
    if not lender.manifest.get("gene_parameters" if key == "gene" else "pool"):
        return False
    ours, theirs = (pl.DataFrame(one.table(name)) for one in (borrower, lender))
    if key == "term":
        ours, theirs = (one.filter(term="slope").rename({"estimate": "slope"}) for one in (ours, theirs))
    both = ours.join(theirs, [key, "platform", "site"], nulls_equal=True)
    slopes = both["slope"].to_numpy(), both["slope_right"].to_numpy()
    return both.height > 0 and np.allclose(*slopes, equal_nan=True)
