"""Columns that are several measures of a sample, such as its signal, p-value and count of beads."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.readers.evidence.values import Preview, differ_as_measures, is_rescaled
from fastcal.readers.evidence.vocabulary import (
    annotation_words,
    describes_genes,
    describes_samples,
    follows_ct,
    is_ct,
    is_expression,
    is_measure,
    is_numbered,
    is_quality,
    is_surely_measure,
    is_unit,
    preferred,
    without_serial,
)
from fastcal.readers.names import key
from fastcal.readers.wide import measure_needed

_SEPARATOR = re.compile(r"[\W_]+")
# Where words may meet with nothing between them, as in s1Signal, Signal1 and FPKMs1.
_SEAM = re.compile(r"(?<=[a-z\d])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[a-z])|(?<=PM|KM)(?=[A-Za-z])")
# What `measure=` calls a column that is headed by its sample's name alone.
_BARE = "unlabelled"
_MAY_HOLD_CT = re.compile(r"(?i)c\W*[tqp]")
# Ceruloplasmin and dopachrome tautomerase.
_GENES_LIKE_CT = ("CP", "Cp", "DCT", "Dct")


class _Label(NamedTuple):
    sample: str
    measure: str


@dataclass(frozen=True)
class Measured:
    """One measure's columns, each with its sample or gene. The name is empty in a file of one sample."""

    measure: str
    samples: dict[int, str]
    notes: list[Note]

    @property
    def is_bare(self) -> bool:
        return self.measure == _BARE


def find_measures(preview: Preview, columns: Sequence[int], wanted: str | None) -> Measured | None:
    """The columns of one measure, if `columns` hold several for each sample, or if one is `wanted`."""
    columns = [column for column in columns if preview.names[column]]
    labels = _labels(preview.names, columns, wanted)
    # The sheet may pick one measure of a one-sample file. Any other column that it names is a sample.
    in_sheet = [labels.get(column) for column in columns if preview.in_sheet(column)]
    picks_measure = len(in_sheet) == 1 and in_sheet[0] is not None and not in_sheet[0].sample
    if not labels or (wanted is None and in_sheet and not picks_measure):
        return None
    numeric = [column for column in columns if not preview.is_text(column)]
    named = {column: label for column, label in labels.items() if label.sample}
    for found in named, {column: label for column, label in labels.items() if not label.sample}:
        strays = [column for column in numeric if column not in found and _may_be_sample(preview, column)]
        asked = wanted is not None and key(wanted) in {key(label.measure) for label in found.values()}
        if asked or (_repeat_for_samples(preview, found) and not _are_summaries(preview, found, strays)):
            return _take(preview, found, strays, wanted)
    if wanted is None and not in_sheet:
        _refuse_unit_among_names(preview, numeric)
    return None


def cycles_of_genes(preview: Preview, columns: Sequence[int], wanted: str | None) -> Measured:
    """With genes across the top: the columns of one measure, such as Ct of `IL6 Ct`, and their genes.

    A column that names no gene, such as the delta Ct that a worksheet derives, is never among them.
    """
    found: dict[str, dict[int, str]] = {}
    spellings: dict[str, str] = {}
    for column in columns:
        name = preview.names[column]
        splits = _splits(name) if _MAY_HOLD_CT.search(name) and name not in _GENES_LIKE_CT else ()
        offers = [label for label in splits if is_ct(label.measure)]
        gene, measure = max(offers, key=lambda label: len(label.measure), default=_Label(name, _BARE))
        if gene and name != "RQ":
            found.setdefault(spellings.setdefault(key(measure), measure), {})[column] = gene
    # Of measures that as many genes have, the one that is not derived has the shortest name.
    offered = sorted(found, key=lambda measure: (-len(found[measure]), len(key(measure)))) or [_BARE]
    measure = _choose(preview.origin, offered, wanted or offered[0])
    return Measured(measure, found.get(measure, {}), [])


def _refuse_unit_among_names(preview: Preview, numeric: Sequence[int]) -> None:
    """Beside a column headed TPM or Signal, one with an unknown name may be another measure or a sample."""
    names = preview.names
    units = [names[column] for column in numeric if is_expression(names[column])]
    others = [names[c] for c in numeric if _may_be_sample(preview, c) and not annotation_words(names[c])]
    if units and others and not any(map(is_numbered, others)):
        raise InputError(
            f"{preview.origin} has {quote(units[0])} beside {examples(others)}, which may be other measures "
            "of one sample, or samples. Pick one measure with `measure=`, or name the samples' columns in a "
            "sample sheet (`samples=`)."
        )


def _is_sure(measure: str) -> bool:
    return measure == _BARE or is_surely_measure(measure)


def _splits(name: str) -> Iterator[_Label]:
    """Every way to part a name into a sample and a measure, in either order."""
    yield _Label("", name)
    for gap in _SEPARATOR.finditer(name):
        before, after = name[: gap.start()], name[gap.end() :]
        if before and after:
            yield _Label(_unbracketed(before), _unbracketed(after))
            yield _Label(_unbracketed(after), _unbracketed(before))
    for seam in _SEAM.finditer(name):
        before, after = name[: seam.start()], name[seam.start() :]
        for label in _Label(before, after), _Label(after, before):
            if is_numbered(label.sample) and is_surely_measure(label.measure):
                yield label


def _unbracketed(part: str) -> str:
    """A part of a name without the half of a bracket that the parting left on it."""
    for opening, closing in "()", "[]":
        if closing not in part:
            part = part.removeprefix(opening)
        if opening not in part:
            part = part.removesuffix(closing)
    return part


def _labels(names: Sequence[str], columns: Sequence[int], wanted: str | None) -> dict[int, _Label]:
    """Each column's sample and measure, for those that have one."""
    distinct = {names[column] if wanted else without_serial(names[column]) for column in columns}
    parts = {label.measure for name in distinct for label in _splits(name)}
    known = {part for part in parts if is_measure(part) or (wanted and key(part) == key(wanted))}
    if not known:
        return {}
    offers = {
        column: [label for label in _splits(names[column]) if label.measure in known] for column in columns
    }
    # The right parting of s1.AVG_Signal is the one whose sample the other columns name too.
    uses = Counter(label.sample for offered in offers.values() for label in offered)
    uses.update(names[column] for column in columns)
    labels = {
        column: max(offered, key=lambda label: (uses[label.sample], len(label.measure)))
        for column, offered in offers.items()
        if offered
    }
    samples = {label.sample for label in labels.values()} - {""}
    others = [column for column in columns if column not in labels]
    labels |= {column: _Label(names[column], _BARE) for column in others if names[column] in samples}
    # Any word that every sample has a column for is one more measure.
    further = {
        column: label
        for column in (others if len(samples) > 1 else ())
        for label in _splits(names[column])
        if label.sample in samples and not is_numbered(label.measure)
    }
    measures = Counter(label.measure for label in further.values())
    return labels | {c: label for c, label in further.items() if measures[label.measure] == len(samples)}


def _may_be_sample(preview: Preview, column: int) -> bool:
    name = preview.names[column]
    return preview.in_sheet(column) or not (
        describes_genes(name) or describes_samples(name) or is_measure(name)
    )


def _repeat_for_samples(preview: Preview, labels: dict[int, _Label]) -> bool:
    """Whether some sample has two columns that are surely measures, or that differ as measures do."""
    groups: dict[str, dict[str, int]] = {}
    for column, label in labels.items():
        groups.setdefault(label.sample, {})[label.measure] = column
    several = [group for group in groups.values() if len(group) > 1 and not all(map(is_quality, group))]
    if any(sum(map(_is_sure, group)) > 1 or any(map(is_unit, group)) for group in several):
        return True
    # CT may be a control, but not beside dCt, RQ or Tm.
    if any(any(map(is_ct, group)) and any(map(follows_ct, group)) for group in several):
        return True
    values = [preview.numbers([*group.values()]) for group in several[:3]]
    return bool(several) and all(differ_as_measures(own) or is_rescaled(*own[:2]) for own in values)


def _are_summaries(preview: Preview, labels: dict[int, _Label], strays: Sequence[int]) -> bool:
    """Whether the measures only sum up the samples beside them, as WT_mean and WT_sd do WT_1 and WT_2."""
    measures = {label.measure for label in labels.values()}
    if _BARE in measures:
        return False
    units = [measure for measure in measures if is_expression(measure)]
    samples = {label.sample for label in labels.values()}
    numbered = sum(is_numbered(preview.names[column]) for column in strays)
    if not units:
        return bool(strays) or not all(map(is_measure, measures))
    return numbered > len(samples - {""}) or (samples == {""} and bool(strays) and len(units) < 2)


def _take(preview: Preview, labels: dict[int, _Label], strays: Sequence[int], wanted: str | None) -> Measured:
    names = preview.names
    offered = list(dict.fromkeys(label.measure for c, label in labels.items() if not preview.is_text(c)))
    in_sheet = [label.measure for column, label in labels.items() if preview.in_sheet(column)]
    measure = _choose(preview.origin, offered, wanted or next(iter(in_sheet), None))
    samples = {column: label.sample for column, label in labels.items() if key(label.measure) == key(measure)}
    # A sample may lack a p-value. Where each has a second measure of expression, a column without is none.
    if measure == _BARE and (len(samples) < 2 or _has_only_quality(offered)):
        samples |= {column: names[column] for column in strays}
        return Measured(measure, dict(sorted(samples.items())), [])
    expressed = {label.sample for label in labels.values() if is_expression(label.measure)}
    lacking = sorted(expressed - set(samples.values()))
    notes = listed("no_measure", lacking, f"samples with no {quote(measure)} left out", warning=True)
    sign = "second measure" if measure == _BARE else f"{quote(measure)} in their name"
    what = f"columns of numbers with no {sign} set aside"
    notes += listed("unlike_columns", (names[column] for column in strays), what, warning=True)
    return Measured(measure, samples, notes)


def _has_only_quality(measures: Sequence[str]) -> bool:
    return all(map(is_quality, filter(is_measure, measures)))


def _choose(origin: str, offered: Sequence[str], wanted: str | None) -> str:
    if wanted is not None:
        chosen = next((measure for measure in offered if key(measure) == key(wanted)), None)
    elif _BARE in offered:
        chosen = _BARE if _has_only_quality(offered) else None
    else:
        chosen = preferred({key(measure): measure for measure in offered}.values())
    if chosen is None:
        raise measure_needed(origin, offered, wanted)
    return chosen
