"""The sample sheet's columns as the variables of a design: numbers, or labels."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from fastcal.core.chunk import Floats, Integers
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import announce, listed
from fastcal.dataset.sheet import column_named, describe_samples, read_sheet
from fastcal.readers.cells import NumberParser, is_number
from fastcal.readers.kinds import Source
from fastcal.readers.names import canonical
from fastcal.store.fits import detail_column
from fastcal.store.schemas import SAMPLES
from fastcal.store.stored import Stored

Kind = Literal["number", "category"]

# Things that are numbered and not measured. A name says so by ending in one, as `seq_batch` and `patientID`
# do, and `patient_age` does not.
_NUMBERED = re.compile(
    r"(\w*batch|subject|patient|donor|individual|animal|mouse|pair|block|plate|site|run|lane|cent(er|re)|id)"
    r"(e?s|ing|id|no|nr|num|number|code)?"
)
# Words that may follow, as in `plate_number` and `run_date`.
_QUALIFIERS = frozenset(
    [
        "no",
        "nr",
        "num",
        "number",
        "code",
        "index",
        "label",
        "name",
        "group",
        "date",
        "barcode",
        "key",
        "identifier",
    ]
)


@dataclass(frozen=True)
class Labels:
    """Each sample's place among the `levels`, of which the first is the baseline."""

    codes: Integers
    levels: Sequence[str]


class Cohort(NamedTuple):
    """The samples' names and the places of those in use, where there is no result yet."""

    samples: Sequence[str]
    calibrated: Sequence[int]


@dataclass(frozen=True)
class Columns:
    """What is known of a result's samples: for each column, a value or None for every sample."""

    cohort: Stored | Cohort
    values: dict[str, list[str | None]]

    @classmethod
    def of(cls, stored: Stored, sheet: Source | None) -> Self:
        """The columns stored with the result, and those of a further `sheet`, which take precedence."""
        table = stored.table("samples")
        names = {detail_column(name): name for name in SAMPLES.names}
        values = {
            names.get(name, name): table[name].to_pylist() for name in table.column_names[len(SAMPLES) :]
        }
        if sheet is not None:
            further, notes = describe_samples(read_sheet(sheet).entries, stored.samples)
            announce(notes)
            values |= further
        return cls(stored, values)

    def name(self, written: str) -> str:
        """The column that the user means."""
        found = column_named(written, self.values)
        if found is None:
            raise InputError(
                f"No column {quote(written)} describes the samples; there is {examples(self.values, 10)}. "
                "Add it to a sample sheet, with one value for all rows of a sample, and give that with "
                "`samples=`."
            )
        return found

    def levels(self, name: str) -> list[str]:
        return sorted({value for value in self.values[name] if value is not None}, key=natural_order)

    def level(self, name: str, written: str) -> str:
        """The value of a column that the user means."""
        levels = self.levels(name)
        alike = (level for level in levels if canonical(level) == canonical(written))
        found = written if written in levels else next(alike, None)
        if found is None:
            raise InputError(
                f"No sample has {quote(written)} in {quote(name)}. It holds {examples(levels, 8)}."
            )
        return found

    def usable(self, samples: Iterable[int], needed: Sequence[str]) -> list[int]:
        """Those with levels and a value in each `needed` column, in the order of their names."""
        names, kept = self.cohort.samples, list(samples)
        tests = {"they have no levels": np.isin(range(len(names)), self.cohort.calibrated).tolist()}
        for name in needed:
            tests[f"{quote(name)} is empty for them"] = [value is not None for value in self.values[name]]
        for why, passes in tests.items():
            left_out = (names[sample] for sample in kept if not passes[sample])
            announce(listed("left_out", left_out, f"Samples left out because {why}", warning=True))
            kept = [sample for sample in kept if passes[sample]]
        return sorted(kept, key=lambda sample: natural_order(names[sample]))

    def kind(self, name: str, samples: Sequence[int], how_to_label: str) -> Kind:
        """Numbers are amounts, unless they are whole and the column's name says that they are labels."""
        texts = self._texts(name, samples)
        numeric = [is_number(text) for text in texts]
        if names_labels(name):
            whole = all(re.fullmatch(r"\d+(\.0)?", text) for text in texts)
            return "number" if all(numeric) and not whole else "category"
        if len(texts) / 2 < sum(numeric) < len(texts):
            raise InputError(
                f"{quote(name)} holds numbers, and also {quote(texts[numeric.index(False)])}. Correct "
                f"that, or take them all as labels with {how_to_label}."
            )
        return "number" if all(numeric) else "category"

    def numbers(self, name: str, samples: Sequence[int]) -> Floats:
        where = f"The sample sheet's column {quote(name)}"
        numbers = NumberParser(None).parse(self._texts(name, samples), lambda _: where)
        if not np.isfinite(numbers).all():
            raise InputError(
                f"{quote(name)} is not a finite number for every sample. Correct it, or leave those cells "
                "empty."
            )
        return numbers

    def labels(self, name: str, samples: Sequence[int]) -> Labels:
        texts = self._texts(name, samples)
        places = {level: place for place, level in enumerate(sorted(set(texts), key=natural_order))}
        return Labels(np.array([places[text] for text in texts]), list(places))

    def _texts(self, name: str, samples: Sequence[int]) -> list[str]:
        return [str(self.values[name][sample]) for sample in samples]


def names_labels(name: str) -> bool:
    """Whether a column of this name holds labels even if they are numbers. Only whole words count."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    words = [word for word in re.findall(r"[^\W\d_]+", spaced) if word not in _QUALIFIERS]
    if not words or "per" in words:
        return False
    return bool(_NUMBERED.fullmatch(words[-1])) or (words[0] == "batch" and "size" not in words)


def natural_order(name: str) -> tuple[list[str], str]:
    """A key that sorts `S2` before `S10`."""
    parts = re.split(r"([0-9]+)", name)
    return [f"{len(part):04}{part}" if place % 2 else part for place, part in enumerate(parts)], name
