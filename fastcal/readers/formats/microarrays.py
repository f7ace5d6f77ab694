"""What microarray software writes: Agilent Feature Extraction, GenePix and Illumina's GenomeStudio."""

import re
from dataclasses import replace
from itertools import takewhile

import polars as pl

from fastcal.core.errors import InputError, quote
from fastcal.core.notes import Note
from fastcal.readers.evidence.layout import shape_of
from fastcal.readers.names import find, key
from fastcal.readers.table import Table
from fastcal.readers.text import Row
from fastcal.readers.wide import Flag, Reading, Shape, read_wide

_AGILENT_SIGNAL = re.compile(r"[gr](?:processed|mean|median|bgsub|net|totalgene)signal")
_GENEPIX_SIGNAL = re.compile(r"(?i)(F\w+) (Median|Mean)([ -]+B\w+)?")
# A scanner writes fewer columns than this, and a wide table need not be searched.
_MOST_COLUMNS = 150
# GenePix's flags for a spot that is bad or absent. One that is only too faint to be found has -50.
_UNUSABLE_FLAGS = (-100.0, -75.0)

_ILLUMINA_START = re.compile(r"(?i)\[header\]|illumina inc\b.*")


def read_agilent(reading: Reading) -> Table | None:
    def is_header(row: Row) -> bool:
        # People often cut the file down to its last section, without the first column.
        is_marked = row.cells[0].upper() == "FEATURES" or find(row.cells[:30], ["controltype"]) is not None
        return is_marked and len(set(row.cells)) == len(row.cells)

    header = next(filter(is_header, reading.text.head[:20]), None)
    signals = sorted(filter(_is_agilent_signal, header.cells if header else ()), key=_agilent_order)
    if header is None or not signals:
        return None
    names = header.cells
    ratio = [name for name in names if key(name) == "logratio"]
    measure = reading.measure(signals + ratio)
    ids = _id_column(reading, header, ("probename", "systematicname", "featurenum"))
    scale = "log10" if measure in ratio else "linear"
    shape = reading.one_sample("Agilent Feature Extraction", header, ids, measure, scale)
    # A ratio is only as good as both of its channels.
    channel = "[gr]" if measure in ratio else key(measure)[0]
    outliers = _headed(names, f"{channel}isfeat(?:nonunif|popn)ol|ismanualflag")
    flags = [
        Flag(_headed(names, "controltype"), _is_set, "control_probes", "control spots dropped"),
        Flag(outliers, _is_set, "flagged_spots", "spots flagged as outliers dropped"),
        _saturated(_headed(names, f"{channel}issaturated")),
    ]
    shape = replace(shape, flags=flags, ratios=measure in ratio)
    return _read_channel(reading, shape, n_channels=len({signal[0].lower() for signal in signals}))


def read_genepix(reading: Reading) -> Table | None:
    def is_header(row: Row) -> bool:
        return {"block", "column", "row"} <= set(map(key, row.cells[:_MOST_COLUMNS]))

    header = next(filter(is_header, reading.text.head[:80]), None)
    signals = [
        found for name in (header.cells if header else ()) if (found := _GENEPIX_SIGNAL.fullmatch(name))
    ]
    if header is None or not signals:
        return None
    signals.sort(key=lambda signal: signal[2].lower() != "median")
    names, offered = header.cells, [signal[0] for signal in signals]
    # Net of background, as Agilent's processed signal is.
    net = (name for name in offered if key(name).startswith(key(signals[0][1] + signals[0][2]) + "b"))
    measure = reading.measure(offered, next(net, offered[0]))
    ids, signal = _id_column(reading, header, ("id", "name")), signals[offered.index(measure)]
    shape = reading.one_sample("GenePix", header, ids, measure, "linear")
    if not signal[3] and reading.options.measure is None:
        doubt = f"the background is left in {quote(measure)}, which makes faint genes seem higher"
        shape.notes.append(Note("background", 1, doubt, warning=True))
    bad = Flag(_headed(names, "flags"), _is_unusable, "flagged_spots", "spots flagged bad or absent dropped")
    shape = replace(shape, flags=[bad, _saturated(_headed(names, f"{key(signal[1])}sat"))])
    return _read_channel(reading, shape, n_channels=len({signal[1].upper() for signal in signals}))


def _is_agilent_signal(name: str) -> bool:
    return _AGILENT_SIGNAL.fullmatch(key(name)) is not None


def _agilent_order(signal: str) -> tuple[bool, str]:
    return "processed" not in signal.lower(), signal.lower()


def _id_column(reading: Reading, header: Row, keys: tuple[str, ...]) -> int:
    default = find(header.cells, keys)
    if default is None and reading.options.id_column is None:
        raise InputError(f"{reading.origin} has no column of probe names. Name one with `id_column=`.")
    return reading.id_column(header.cells, default or 0)


def _read_channel(reading: Reading, shape: Shape, *, n_channels: int) -> Table:
    if n_channels > 1 and reading.options.measure is None:
        doubt = "this is a two-colour array, and only one channel was read; check that it is your sample's"
        shape.notes.append(Note("two_colour", 1, doubt, warning=True))
    return read_wide(reading, shape)


def _headed(names: list[str], pattern: str) -> list[int]:
    return [column for column, name in enumerate(names) if re.fullmatch(pattern, key(name))]


def _saturated(columns: list[int]) -> Flag:
    return Flag(columns, _is_set, "saturated_spots", "saturated spots kept, though they read too low", False)


def _is_set(cells: pl.Series) -> pl.Series:
    return (cells.cast(pl.Float64, strict=False) != 0).fill_null(cells.str.to_lowercase() == "true")


def _is_unusable(flags: pl.Series) -> pl.Series:
    return flags.cast(pl.Float64, strict=False).is_in(_UNUSABLE_FLAGS).fill_null(False)


def read_genomestudio(reading: Reading) -> Table | None:
    """A profile without the settings above it is left to the plain reader, which finds the same measures."""
    text, options = reading.text, reading.options
    if not any(_ILLUMINA_START.fullmatch(row.cells[0]) for row in text.head[:3]):
        return None
    header = next((row for row in text.head if any("avgsignal" in key(cell) for cell in row.cells)), None)
    if header is None:
        return None
    # A final report goes on with sections of control probes and of samples.
    end = text.search(rb'(?m)^"?(\[[^\]\n]*\])', header.line)
    rows = list(takewhile(lambda row: not row.cells[0].startswith("["), text.below(header)))
    measure = options.measure or (None if reading.sheet_columns.intersection(header.cells) else "AVG_Signal")
    preview, options = reading.preview(header, rows), replace(options, measure=measure)
    shape = shape_of(preview, options, reading.sample, "GenomeStudio", header.line)
    return read_wide(reading, replace(shape, end=end[1] if end else None))
