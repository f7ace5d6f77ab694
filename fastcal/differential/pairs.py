"""The pairs of samples or groups that the user names."""

from collections.abc import Sequence

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.mentions import option
from fastcal.core.notes import log
from fastcal.readers.kinds import Source
from fastcal.readers.records import read_records
from fastcal.store.schemas import SAMPLES
from fastcal.store.stored import Stored

Pairs = Sequence[tuple[str, str]] | Source


def sample_pair(stored: Stored, first: str, second: str) -> tuple[int, int]:
    if first not in stored.places:
        samples = stored.table("samples")
        for name in samples.column_names[len(SAMPLES) :]:
            if first in samples[name].to_pylist():
                raise InputError(
                    f"{quote(first)} is a group and not a sample. To compare groups, give "
                    f"{option('by', name)}."
                )
    pair = stored.place(first), stored.place(second)
    require_different(first, pair)
    return pair


def sample_pairs(stored: Stored, pairs: Pairs | None, against: str | None) -> list[tuple[int, int]]:
    """Those listed, or every calibrated sample `against` one."""
    if pairs is not None and against is None:
        chosen = [sample_pair(stored, *names) for names in named_pairs(pairs)]
    elif against is not None and pairs is None:
        baseline = stored.place(against)
        statuses = zip(stored.samples, stored.statuses, strict=True)
        if left_out := [sample for sample, status in statuses if status != "ok"]:
            log.warning(f"Samples left out because they have no levels: {examples(left_out)}.")
        chosen = [(sample, baseline) for sample in stored.calibrated if sample != baseline]
    else:
        raise InputError(
            "Give either a list of pairs (`pairs=`) or one sample to compare all others with (`against=`)."
        )
    if not chosen:
        raise InputError("There is no pair of calibrated samples to compare.")
    return chosen


def named_pairs(pairs: Pairs) -> list[tuple[str, str]]:
    if isinstance(pairs, str) or not isinstance(pairs, Sequence):
        records = read_records(pairs, "the pairs", ("first", "second"))
        columns = (records.require(["first"]), records.require(["second"])) if records.has_header else (0, 1)
        return list(zip(records.texts(columns[0]), records.texts(columns[1]), strict=True))
    if not all(hasattr(pair, "__len__") and not isinstance(pair, str) and len(pair) == 2 for pair in pairs):
        raise InputError('Each pair must be two samples, as in [("A", "B"), ("C", "D")].')
    return [(str(first), str(second)) for first, second in map(tuple, pairs)]


def require_different(name: str, pair: tuple[object, object]) -> None:
    if pair[0] == pair[1]:
        raise InputError(
            f"{quote(name)} cannot be compared with itself. Name two different samples or groups."
        )
