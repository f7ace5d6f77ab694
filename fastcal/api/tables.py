"""A result's tables for users, and writing them without harm to the result or its inputs."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import pyarrow as pa

from fastcal.api.checks import as_list
from fastcal.engine.analysis import Analysis
from fastcal.engine.sources import protect
from fastcal.report.uncalibrated import warn_of_uncalibrated
from fastcal.store.export import check_target, gene_by_sample, write_tables


def places(analysis: Analysis, samples: Sequence[str] | None, *, calibrated: bool = True) -> list[int] | None:
    if samples is None:
        return None
    return [
        analysis.stored.place(sample, calibrated=calibrated) for sample in dict.fromkeys(as_list(samples))
    ]


def matrix(analysis: Analysis, value: str, samples: Sequence[str] | None, threads: int | None) -> pa.Table:
    stored, chosen = analysis.stored, places(analysis, samples, calibrated=False)
    chosen = list(range(len(stored.samples))) if chosen is None else chosen
    (values,) = stored.matrices(chosen, [value], threads)
    warn_of_uncalibrated(stored, chosen)
    return gene_by_sample(stored.genes, [stored.samples[sample] for sample in chosen], values)


def require_outside(analysis: Analysis, out: Path, inputs: Sequence[object] = ()) -> None:
    """Refuse an output that would replace part of the result, one of its inputs, or the call's `inputs`."""
    protect(out, analysis, *inputs)


def check(analysis: Analysis, out: Path, *, overwrite: bool, inputs: Sequence[object] = ()) -> None:
    """Refuse a bad output before the work that would fill it."""
    require_outside(analysis, out, inputs)
    check_target(out, overwrite=overwrite)


def write(
    analysis: Analysis,
    out: Path,
    make: Callable[[], Iterable[pa.Table]],
    *,
    overwrite: bool,
    inputs: Sequence[object] = (),
) -> None:
    """Write the tables that `make` gives, once `out` is known to be fit for them."""
    check(analysis, out, overwrite=overwrite, inputs=inputs)
    write_tables(make(), out)
