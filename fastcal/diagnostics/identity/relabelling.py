"""A sample sheet in which every column has the name of the sample that it matches."""

from itertools import count

import numpy as np
import polars as pl

from fastcal.dataset.sheet import column_named
from fastcal.diagnostics.identity.check import Identity
from fastcal.diagnostics.tables import sheet_columns
from fastcal.engine.analysis import Analysis

# A platform, and a sample's place.
_Column = tuple[str, int]


def corrected_sheet(analysis: Analysis, identity: Identity) -> pl.DataFrame:
    """A row for each column in use: what the run's sheet said of it, and its `former_sample` if renamed."""
    dataset, names = analysis.dataset, _new_names(analysis, identity)
    rows = [
        {
            "column": column.name,
            "sample": names.get((name, column.sample), dataset.samples[column.sample]),
            "file": name,
            "site": column.site,
            "scale": None if column.scale_assumed else column.scale,
            "library_size": column.library_size,
            "former_sample": dataset.samples[column.sample],
        }
        for name, platform in dataset.platforms.items()
        for column in platform.columns
    ]
    sheet = pl.DataFrame(rows, infer_schema_length=None).with_columns(
        pl.when(pl.col("former_sample") != pl.col("sample")).then("former_sample")
    )
    details = sheet_columns(analysis.stored)
    if batch := analysis.design.batch:
        # A batch belongs to a column, and stays with it when the sample is renamed.
        batches = [column.batch for platform in dataset.platforms.values() for column in platform.columns]
        heading = column_named(batch, details.to_dict(as_series=False)) or batch
        sheet = sheet.with_columns(pl.Series(heading, batches, pl.String))
    details = details.drop(name for name in details.columns[1:] if name in sheet.columns)
    sheet = sheet.join(details, on="sample", how="left", maintain_order="left")
    # A result lists its samples in the sheet's order, which should stay as it was.
    place = pl.col("sample").replace_strict(analysis.stored.places, default=None, return_dtype=pl.Int64)
    empty = [name for name in ("site", "scale", "library_size") if sheet[name].null_count() == sheet.height]
    return sheet.drop(empty).sort(place, nulls_last=True, maintain_order=True)


def _new_names(analysis: Analysis, identity: Identity) -> dict[_Column, str]:
    """Columns get one name only if they match, so that no two samples are ever averaged.

    Where no vote settles a name, the earlier platform's label is kept, which makes it the reference's.
    """
    samples = analysis.dataset.samples
    marked = [(name, int(place)) for name, marks in identity.marks.items() for place in np.flatnonzero(marks)]
    names = {
        (name, column.sample): samples[column.sample]
        for name, platform in analysis.dataset.platforms.items()
        for column in platform.columns
        if not identity.marks[name][column.sample]
    }
    taken = set(names.values())
    for column in marked:
        platform, place = column
        pairs = [pair for pair in identity.pairs if pair.platform == platform and pair.convincing[place]]
        pairs.sort(key=lambda pair: -pair.correlation[place])
        matches = [(pair.other, int(pair.best[place])) for pair in pairs]
        if named := [names[match] for match in matches if match in names]:
            names[column] = named[0]
            continue
        labels = [samples[sample] for _, sample in (column, *matches)]
        free = [label for label in labels if label not in taken]
        names[column] = free[0] if free else _unused(f"{labels[0]}_unknown", taken | set(samples))
        taken.add(names[column])
    return names


def _unused(name: str, taken: set[str]) -> str:
    candidates = (name if number == 1 else f"{name}{number}" for number in count(1))
    return next(candidate for candidate in candidates if candidate not in taken)
