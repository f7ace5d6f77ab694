"""Where a comparison came from.

Its table stays plain for other programs, so this is kept beside it: in a small file next to a written table,
and in this process's memory for a frame. Both go by a digest of the table, and so never speak for another.
"""

import json
from collections import OrderedDict
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from threading import Lock
from typing import Literal

import polars as pl
import xxhash

from fastcal.core.errors import InputError
from fastcal.core.files import atomic

TestKind = Literal["z", "paired", "groups", "regression"]

# An entry takes under a kilobyte, and nobody reports on more frames than this.
_MOST_REMEMBERED = 1000

_remembered: OrderedDict[str, dict[str, "Origin"]] = OrderedDict()
_lock = Lock()


@dataclass(frozen=True)
class Origin:
    """`result` is the result's identity. A regression has no sides, and names what it `tested`.

    Its `direction` completes "A positive change is".
    """

    result: str
    test: TestKind
    fdr: float
    min_fold_change: float
    first: str | None = None
    second: str | None = None
    by: str | None = None
    adjust: str | None = None
    design: str | None = None
    tested: str | None = None
    platform: str | None = None
    prior: str | None = None
    direction: str | None = None
    meta: str | None = None


def digest(table: pl.DataFrame) -> str:
    """Of the p-values and calls, whatever their order, and as far as any program keeps their digits."""
    tested = table.filter(pl.col("p_value").is_not_nan())
    rounded = tested["p_value"].cast(pl.Float32).sort().to_numpy().tobytes()
    return xxhash.xxh3_128_hexdigest(rounded + str(tested["significant"].sum()).encode())


def note_of(table: Path) -> Path:
    return table.with_name(f"{table.name}.origin.json")


def remember(table: pl.DataFrame, origin: Origin, out: Path | None) -> None:
    """Keep the origin of a table, which was also written to `out`."""
    key = digest(table)
    with _lock:
        _remembered[key] = _remembered.pop(key, {}) | {origin.result: origin}
        if len(_remembered) > _MOST_REMEMBERED:
            _remembered.popitem(last=False)
    if out is not None:
        with atomic(note_of(out)) as draft:
            draft.write_text(json.dumps(asdict(origin) | {"digest": key}, indent=2) + "\n", encoding="utf-8")


def origin_of_file(table: pl.DataFrame, path: Path) -> Origin | None:
    # A workflow manager hands over a link, and the note lies beside the file itself.
    notes = [note for note in (note_of(path), note_of(path.resolve())) if note.is_file()]
    return _read_note(notes[0], digest(table)) if notes else None


def origin_of_frame(table: pl.DataFrame, result: str) -> Origin | None:
    """If several results gave this very table, `result` is preferred, and then the latest."""
    with _lock:
        known = _remembered.get(digest(table), {})
    return known.get(result) or next(reversed(known.values()), None)


def _read_note(note: Path, key: str) -> Origin | None:
    try:
        written = {"direction": None, "meta": None} | json.loads(note.read_bytes())
        values = {field.name: written[field.name] for field in fields(Origin)}
        for name in ("fdr", "min_fold_change"):
            values[name] = float(values[name])
        return Origin(**values) if written["digest"] == key else None
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{note}, which says where the comparison came from, is damaged. Run the comparison again, or "
            "remove that file."
        ) from None
