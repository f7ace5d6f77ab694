"""Which columns of numbers are annotation, such as coordinates, lengths and summaries.

There are three signs: annotation's words in the name, a name without a number among numbered samples, and
values unlike the samples'. Two signs set a column aside. Values that no sample could have, with no other
sign, stop the reading.
"""

import re
from collections import Counter
from collections.abc import Sequence
from string import digits

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.readers.evidence.values import Likeness, Preview, far_from_most
from fastcal.readers.evidence.vocabulary import (
    annotation_words,
    describes_genes,
    describes_samples,
    family_of,
    is_covariate,
    is_expression,
    is_measure,
    is_numbered,
    is_test,
    may_name_group,
    may_name_sample,
    units_in,
    words_of,
)
from fastcal.readers.names import ID_HEADERS, key

# Looking at the values of every column would slow a wide table. A few replicates stand for the rest, and
# annotation stands at the edges.
_REPLICATES, _EDGE = 3, 20
# Further measures are as many as the samples, less those that the edges cut off.
_MEASURES_PER_SAMPLE = 0.8
# A mean follows the samples without being one. Coordinates are samples only if the sample sheet says so.
_KEPT_ASIDE = ("mean", "average", "sum", "minimum", "maximum", "start", "end", "stop")
_BY_SHEET = "name the samples' columns in a sample sheet (`samples=`)"


def samples_among(preview: Preview, columns: Sequence[int]) -> tuple[list[int], list[Note]]:
    """Those of some columns of numbers that are samples, in a table with genes as rows."""
    names = preview.names
    about_genes = {column for column in columns if describes_genes(names[column])}
    about_samples = {column for column in columns if describes_samples(names[column])} - about_genes
    by_name = {column for column in about_genes | about_samples if not preview.in_sheet(column)}
    rest = [column for column in columns if column not in by_name]
    named = [column for column in rest if names[column]]
    if not named and _are_one_measure([names[column] for column in about_samples]):
        return sorted(about_samples), []
    if any(map(preview.in_sheet, rest)):
        # The sheet picks the samples, and counts what it leaves out.
        return rest, []
    if not named or (not by_name and len({family_of(names[column]) for column in named}) == 1):
        return rest, []

    weighing = _Weighing(preview, _representatives(names, named), sorted(by_name))
    unlike, doubtful = weighing.weigh()
    unlike_families = {family_of(names[column]) for column in unlike}
    unlike = [column for column in named if family_of(names[column]) in unlike_families]
    restored, alike = weighing.reconsider()
    samples = sorted({*rest, *restored} - set(unlike))
    _require_one_unit(preview.origin, [names[column] for column in samples])
    notes = listed(
        "unlike_columns",
        (names[column] for column in [*unlike, *alike]),
        "columns that seem to be annotation set aside; if they are samples, name them in `samples=`",
        warning=True,
    )
    notes += listed(
        "doubtful_columns",
        (names[column] for column in [*doubtful, *restored]),
        "columns that may be annotation taken as samples; a sample sheet (`samples=`) picks the samples",
        warning=True,
    )
    return samples, notes


def genes_among(preview: Preview, columns: Sequence[int]) -> list[int]:
    """Those of some columns of numbers that are genes, in a table with samples as rows."""

    def is_gene(name: str) -> bool:
        if is_covariate(name) or key(name) in ID_HEADERS:
            return False
        # Short symbols, such as GC and Max, spell annotation's words by chance.
        is_symbol = name[:1].isupper() and (len(name) < 4 or (name.isupper() and len(name) < 5))
        return is_symbol or not (describes_genes(name) or describes_samples(name))

    return [column for column in columns if is_gene(preview.names[column])]


class _Weighing:
    """The signs of annotation in some `columns`, beside those that `by_name` seem to be annotation."""

    def __init__(self, preview: Preview, columns: Sequence[int], by_name: Sequence[int]) -> None:
        self._origin, self._names, self._columns = preview.origin, preview.names, columns
        self._by_name = [column for column in by_name if may_name_sample(self._names[column])][:_EDGE]
        self._worded = _with_annotation_words(self._names, columns)
        plain = [column for column in columns if column not in self._worded]
        likely = plain or [column for column in columns if is_expression(self._names[column])]
        self._values = Likeness(preview, [*columns, *self._by_name], likely)
        self._far = {columns[place] for place in far_from_most(preview.numbers(columns))}
        samples = [self._names[column] for column in self._values.samples]
        numbered = list(filter(is_numbered, samples))
        self._are_numbered = len(numbered) > 1 and 2 * len(numbered) >= len(samples)
        self._families = set(map(family_of, numbered))

    def weigh(self) -> tuple[list[int], list[int]]:
        """The columns with two signs of annotation, and those with one."""
        unlike = list(filter(self._has_two_signs, self._columns))
        kept = [column for column in self._columns if column not in unlike]
        unexplained = list(filter(self._is_unexplained, kept))
        self._refuse_further_measures(unexplained)
        for column in unexplained:
            self._refuse_if_impossible(column)
        doubtful = [
            column
            for column in kept
            if (column in self._worded and self._others(column))
            or (column in unexplained and self._values.is_unrelated(column))
            or (column in self._far and family_of(self._names[column]) not in self._families)
        ]
        return unlike, doubtful

    def reconsider(self) -> tuple[list[int], list[int]]:
        """Of the columns named as annotation: those that are samples after all, and those that may be."""
        values = self._values
        alike = [
            column
            for column in self._by_name
            if not (values.differs(column) or values.is_unrelated(column) or self._sums_up(column))
        ]
        restored = [
            column
            for column in alike
            if values.follows(column)
            and not self._are_numbered
            and key(self._names[column]) not in _KEPT_ASIDE
        ]
        return restored, [column for column in alike if column not in restored]

    def _others(self, column: int) -> list[int]:
        return [sample for sample in self._values.samples if sample != column]

    def _has_two_signs(self, column: int) -> bool:
        values = self._values
        if not self._others(column):
            return False
        is_odd = self._are_numbered and not is_numbered(self._names[column])
        if column in self._worded:
            is_unlike = column in self._far or values.differs(column) or values.is_unrelated(column)
            return (is_odd and not may_name_group(self._names[column])) or is_unlike or self._sums_up(column)
        return is_odd and (self._is_other_kind(column) or self._sums_up(column))

    def _is_other_kind(self, column: int) -> bool:
        values = self._values
        return values.differs(column) and not values.follows(column) and not values.may_have_failed(column)

    def _sums_up(self, column: int) -> bool:
        """Whether a column sums up all samples, or those that share a word of its name."""
        others, words = self._others(column), set(words_of(self._names[column]))
        # The group of wt1 is wt.
        names = {sample: f"{self._names[sample]} {self._names[sample].rstrip(digits)}" for sample in others}
        kin = [sample for sample in others if words.intersection(words_of(names[sample]))]
        return self._values.sums_up(column, others) or self._values.sums_up(column, kin)

    def _is_unexplained(self, column: int) -> bool:
        """A replicate of the samples is one of them, and so is a blank, whatever their values."""
        is_replicate = family_of(self._names[column]) in self._families
        return not is_replicate and not self._values.may_have_failed(column)

    def _refuse_further_measures(self, columns: Sequence[int]) -> None:
        values, names = self._values, self._names
        further = [c for c in columns if self._is_other_kind(c) or values.differs_in_grain(c)]
        if len(values.samples) > 1 and len(further) >= _MEASURES_PER_SAMPLE * len(values.samples):
            raise InputError(
                f"{self._origin}: the columns {examples(names[c] for c in further)} hold another kind of "
                f"number than {examples(names[c] for c in values.samples)}, so not all may be samples. Pick "
                f"one measure by its word in the names with `measure=`, or {_BY_SHEET}."
            )

    def _refuse_if_impossible(self, column: int) -> None:
        values, name = self._values, self._names[column]
        several = len(self._others(column)) > 1
        reason = values.impossibility(column)
        if not several and not any(_extends(name, self._names[other]) for other in self._others(column)):
            return
        if reason is None and not is_numbered(name) and self._is_other_kind(column):
            reason = "holds another kind of number than the other columns"
        if reason:
            raise InputError(
                f"{self._origin}: the column {quote(name)} {reason}, so it may not be a sample. Remove it, "
                f"or {_BY_SHEET}."
            )


def _representatives(names: Sequence[str], columns: Sequence[int]) -> list[int]:
    if len(columns) <= _EDGE:
        return list(columns)
    families: dict[str, list[int]] = {}
    for column in columns:
        families.setdefault(family_of(names[column]), []).append(column)
    few = sorted(column for family in families.values() for column in family[:_REPLICATES])
    return list(dict.fromkeys([*few[:_EDGE], *few[-_EDGE:]]))


def _are_one_measure(names: Sequence[str]) -> bool:
    """Whether summaries are the table's values, as a lone mean or a fold change for each sample is."""
    shared = {frozenset(annotation_words(name)) for name in names}
    return len(shared) == 1 and not any(map(is_test, names))


def _require_one_unit(origin: str, samples: Sequence[str]) -> None:
    by_unit = {unit: name for name in [*samples[:_EDGE], *samples[-_EDGE:]] if (unit := units_in(name))}
    if len(by_unit) > 1:
        raise InputError(
            f"{origin} has columns in different units, such as {examples(by_unit.values())}. Pick one by its "
            f"words in the names with `measure=`, or {_BY_SHEET}."
        )


def _extends(name: str, other: str) -> bool:
    """Whether a name is another with one more word, as an unknown measure of that sample would be."""
    rest = name.removeprefix(other) if name.startswith(other) else name.removesuffix(other)[::-1]
    return len(rest) < len(name) and re.fullmatch(r"[\W_]\D+", rest) is not None


def _with_annotation_words(names: Sequence[str], columns: Sequence[int]) -> set[int]:
    """A word that replicates share, as Total_1 and Total_2 do, or that most columns have, tells nothing."""
    words = {column: annotation_words(names[column]) for column in columns}
    uses = Counter(word for found in words.values() for word in found)
    families = Counter(family_of(names[column]) for column in columns)
    # Barcodes have one layout, and may spell a word by chance, as TCGA-CV-5441 does.
    layouts = {
        column: re.sub(r"[^\W_]", "x", names[column]) for column in columns if is_numbered(names[column])
    }
    barcodes = {column for column, layout in layouts.items() if [*layouts.values()].count(layout) > 2}
    # Short measures, such as CT and N, name samples more often, unless those are numbered.
    among_numbered = sum(is_numbered(names[column]) for column in columns) > 1
    is_unit = is_measure if among_numbered else is_expression
    # R and pandas number the repeats of a header, as in SD, SD.1 and SD.2.
    stems = {column: re.sub(r"\.+\d+$", "", names[column]) for column in columns}
    return {column for column, stem in stems.items() if is_unit(stem) and stem in names} | {
        column
        for column in columns
        if column not in barcodes
        and families[family_of(names[column])] == 1
        and any(uses[word] == 1 or 2 * uses[word] <= len(columns) for word in words[column])
    }
