"""The sample sheet's columns as the variables of a design: numbers, or labels."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Literal, NamedTuple, Self

import numpy as np

from fastcal.core.chunk import Booleans, Floats, Integers
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, about, announce, listed, log
from fastcal.dataset.labels import (
    check_groups,
    doubt_of_code,
    label_order,
    may_be_blocks,
    means_missing,
    missing_code,
    names_labels,
)
from fastcal.dataset.sheet import Described, Sheet, column_named, describe, plain_header
from fastcal.readers.cells import NumberParser, is_missing, is_number
from fastcal.readers.evidence.vocabulary import is_numbered
from fastcal.readers.names import canonical
from fastcal.readers.records import without_options
from fastcal.store.fits import detail_column
from fastcal.store.schemas import SAMPLES
from fastcal.store.stored import Stored

Kind = Literal["number", "category"]


@dataclass(frozen=True)
class Labels:
    """Each sample's place among the `levels`, of which the first is the baseline."""

    codes: Integers
    levels: Sequence[str]


class Cohort(NamedTuple):
    """The samples' names and statuses, where there is no result yet."""

    samples: Sequence[str]
    statuses: Sequence[str]


@dataclass(frozen=True)
class Columns:
    """What is known of some samples: for each column, a value or None for every sample.

    remarks, refusals: what to say of a column once it is used, and why it cannot be.
    asked: the values that the user named, which are groups whatever they look like.
    absent: the samples that are not on the one platform to be tested.
    """

    cohort: Stored | Cohort
    values: dict[str, list[str | None]]
    remarks: dict[str, list[Note]] = field(default_factory=dict)
    refusals: dict[str, str] = field(default_factory=dict)
    asked: Collection[str] = ()
    absent: Collection[int] = ()

    @classmethod
    def of(
        cls, stored: Stored, sheet: Sheet | None, asked: Collection[str] = (), absent: Collection[int] = ()
    ) -> Self:
        """The columns stored with the result, and those of a further `sheet`, which replace them."""
        table = stored.table("samples")
        names = {detail_column(name): name for name in SAMPLES.names}
        old = {names.get(name, name): table[name].to_pylist() for name in table.column_names[len(SAMPLES) :]}
        new = {} if sheet is None else _described(sheet, stored.samples)
        given, had = set(map(plain_header, new)), set(map(plain_header, old))
        values = {name: own for name, own in old.items() if plain_header(name) not in given}
        columns = cls.typed(stored, values | {name: own.values for name, own in new.items()}, asked, absent)
        for name in values if new else ():
            columns.remarks[name].append(_still_stored(name, values[name], new))
        for name, own in new.items():
            columns.remarks[name] += own.warning(name)
            if plain_header(name) in had:
                text = f"{quote(name)} is taken from the sheet given now, in place of the stored column."
                columns.remarks[name].append(Note("column_replaced", 1, text))
            if own.varies:
                columns.refusals[name] = (
                    f"The sheet gives {quote(name)} several values for the samples {examples(own.mixed)}. "
                    "Give all rows of a sample the same one."
                )
        return columns

    @classmethod
    def typed(
        cls,
        cohort: Stored | Cohort,
        values: Mapping[str, list[str | None]],
        asked: Collection[str] = (),
        absent: Collection[int] = (),
    ) -> Self:
        """From values as people type them, with words for what is missing."""
        columns = cls(cohort, {}, asked=set(map(canonical, asked)), absent=absent)
        for name, own in values.items():
            labels = set(filter(None, own))
            gaps = set(filter(means_missing, labels))
            # Among numbers, so are the marks that could name a group, such as ND.
            marks = set(filter(is_missing, labels - gaps))
            if len(others := labels - gaps - marks) > 1 and all(map(is_number, others)):
                gaps |= marks
            gaps = {label for label in gaps if canonical(label) not in columns.asked}
            columns.values[name] = [None if label in gaps else label for label in own]
            found = (label for label in own if label in gaps)
            text = f"Values of {quote(name)} taken as missing"
            columns.remarks[name] = listed("missing_words", found, text, warning=True)
        return columns

    def name(self, written: str) -> str:
        """The column that the user means, which is then in use."""
        found = column_named(written, self.values)
        if found is None:
            raise InputError(
                f"No column {quote(written)} describes the samples; there is {examples(self.values, 20)}. "
                "A column that is empty, or varies within samples, is not stored. Give a sheet that has it "
                "with `samples=`."
            )
        if found in self.refusals:
            raise InputError(self.refusals[found])
        announce(self.remarks.pop(found, ()))
        if not any(self.values[found]):
            raise InputError(f"The sheet's column {quote(found)} is empty for all samples. Fill it in.")
        return found

    def levels(self, name: str) -> list[str]:
        return sorted({value for value in self.values[name] if value is not None}, key=label_order)

    def level(self, name: str, written: str) -> str:
        """The value of a column that the user means."""
        levels = self.levels(name)
        alike = (level for level in levels if canonical(level) == canonical(written))
        found = written if written in levels else next(alike, None)
        if found is None:
            raise InputError(
                f"No sample has {quote(written)} in {quote(name)}. It holds {examples(levels, 8)}."
            )
        self.require_distinct(name, [found])
        return found

    def require_distinct(self, name: str, groups: Collection[str]) -> None:
        announce(check_groups(name, self.levels(name), groups, self.asked))

    def usable(self, samples: Iterable[int], needed: Sequence[str]) -> list[int]:
        """Those with levels and a value in each `needed` column, in the order of their names."""
        names, kept = self.cohort.samples, list(samples)
        elsewhere = (names[sample] for sample in kept if sample in self.absent)
        announce(listed("left_out", elsewhere, "Samples left out because they are not on this platform"))
        kept = [sample for sample in kept if sample not in self.absent]
        tests = {"they have no levels": [status == "ok" for status in self.cohort.statuses]}
        for name in needed:
            tests[f"{quote(name)} has no single value for them"] = [
                value is not None for value in self.values[name]
            ]
        for why, passes in tests.items():
            left_out = (names[sample] for sample in kept if not passes[sample])
            announce(listed("left_out", left_out, f"Samples left out because {why}", warning=True))
            kept = [sample for sample in kept if passes[sample]]
        return sorted(kept, key=lambda sample: label_order(names[sample]))

    def kind(self, name: str, samples: Sequence[int], as_labels: str, as_numbers: str) -> Kind:
        """Numbers are amounts, unless they are whole and the column's name says that they are labels."""
        texts = self._texts(name, samples)
        numeric = [is_number(text) for text in texts]
        if names_labels(name):
            if not all(numeric) or all(re.fullmatch(r"(\d+|-9+)(\.0)?", text) for text in texts):
                return "category"
        elif len(texts) / 2 < sum(numeric) < len(texts):
            raise InputError(
                f"{quote(name)} holds numbers, and also {quote(texts[numeric.index(False)])}. Correct "
                f"that, or take them all as labels with {as_labels}."
            )
        elif not all(numeric):
            return "category"
        numbers = self._numbers(name, samples).tolist()
        if code := missing_code(numbers):
            raise InputError(f"{doubt_of_code(name, code)}. If it is an amount, write {as_numbers}.")
        if may_be_blocks(name, numbers):
            log.warning(
                f"{quote(name)} counts from 1 to {max(numbers):g}, and is taken as an amount. If it numbers "
                f"blocks or groups, write {as_labels}."
            )
        return "number"

    def numbers(self, name: str, samples: Sequence[int]) -> Floats:
        numbers = self._numbers(name, samples)
        if code := missing_code(numbers.tolist()):
            log.warning(f"{doubt_of_code(name, code)}. It is taken as an amount.")
        return numbers

    def labels(self, name: str, samples: Sequence[int]) -> Labels:
        texts = self._texts(name, samples)
        places = {level: place for place, level in enumerate(sorted(set(texts), key=label_order))}
        self.require_distinct(name, places)
        sizes = Counter(texts)
        # Numbered subjects and batches may well have one sample.
        lone = [label for label in places if sizes[label] == 1 and not is_numbered(label)]
        text = (
            f"Values of {quote(name)} that one sample alone has, each taken as a group (check the spelling)"
        )
        announce(listed("lone_groups", lone if median(sizes.values()) > 2 else (), text, warning=True))
        return Labels(np.array([places[text] for text in texts]), list(places))

    @without_options()
    def _numbers(self, name: str, samples: Sequence[int]) -> Floats:
        where = f"The sample sheet's column {quote(name)}"
        numbers = NumberParser(None).parse(self._texts(name, samples), lambda _: where)
        if not in_range(numbers).all():
            raise InputError(
                f"{quote(name)} is not a finite number for every sample: it holds "
                f"{numbers[~in_range(numbers)][0]:g}. Correct it, change its unit, or empty those cells."
            )
        return numbers

    def _texts(self, name: str, samples: Sequence[int]) -> list[str]:
        return [str(self.values[name][sample]) for sample in samples]


def _described(sheet: Sheet, samples: Sequence[str]) -> dict[str, Described]:
    names = dict.fromkeys(samples)
    sheet = sheet.facing(names)
    naming = sheet.naming(names, "the result")
    if sheet.chosen is not None and naming.place != sheet.sample:
        raise sheet.no_match(names, f"the result in {quote(sheet.chosen)}")
    found = sheet.rows_of(naming)
    cells, notes = sheet.details([naming.place])
    lacking = (sample for sample in samples if sample not in found)
    # With names to spare in the sheet, these are more likely misspelt than left out.
    has_spare = sum(map(len, found.values())) < len(sheet.records.rows)
    notes += listed("samples_not_in_sheet", lacking, "samples that it lacks", warning=has_spare)
    announce(about("Sample sheet", sheet.records.notes + naming.notes + notes))
    rows = {sample: found.get(sample, []) for sample in samples}
    return {name: describe(own, rows) for name, own in cells.items()}


def _still_stored(name: str, values: Sequence[str | None], new: Mapping[str, Described]) -> Note:
    """It is a warning if the new sheet gives the same labels to other samples, as a correction would."""
    text = f"{quote(name)} is the stored column, since the sheet given now has none of that name."
    for other, own in new.items():
        differs = any(was and now and was != now for was, now in zip(values, own.values, strict=True))
        if differs and set(filter(None, own.values)) == set(filter(None, values)):
            text += f" Its {quote(other)} gives the same labels to other samples: name that if it is meant."
            return Note("column_stored", 1, text, warning=True)
    return Note("column_stored", 1, text)


def in_range(numbers: Floats) -> Booleans:
    """Finite, and of a size whose squares are too."""
    sizes = np.abs(numbers)
    return np.asarray((sizes == 0) | ((sizes > 1e-100) & (sizes < 1e100)))
