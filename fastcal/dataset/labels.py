"""A sheet's values as people type them: words and codes for missing, slips, numbered things, and order."""

import re
from collections.abc import Collection, Iterable

from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import Note, listed
from fastcal.dataset.spelling import loose_form
from fastcal.readers.names import key, twins

# The terms of TCGA, GDC, INSDC and spreadsheets. "None", "ND" and "-" may be groups, and are not here.
_MISSING = re.compile(
    r"n/?a|nan|null|unk(nown)?|missing(data|value)?|nodata|un(available|specified|reported|recorded)"
    r"|not(available|applicable|reported|collected|provided|known|specified|recorded|evaluated|assessed"
    r"|determined|done|tested|performed|stated|given|allowedtocollect)|restrictedaccess|tbd|undefined"
    r"|dono?tknow|prefernotto\w+"
)
_MARKS = re.compile(
    r"(?i)'?-{2,}|[\u2013\u2014]|\\N|n/[dk]|\?+|\.|#(n/?[av]|value!|ref!|div/0!|num!|null!|name\?)|\[(discrepancy|pending)\]"
)
# ND is a normal diet, or not determined.
_GROUP_OR_GAP = re.compile(r"(?i)n\.?d\.?|-|pending|indeterminate|-9+|999+")
_STRAY = re.compile(
    r"""^[\s.,;:"'(\[]+(?!\d)|[\s.,;:!?*"/)\]]+$|(?<!\d)[\s_]|[\s_](?!\d)|(?<=[^\W\d])[-.](?=[^\W\d])"""
)
# As in 01 and 0.50.
_PADDING = re.compile(r"(?<![\d.,])0+(?=\d)|(?<=\.\d)0+$|(?<=\.\d\d)0+$")
_GENOTYPE = re.compile(r"(?i)(?:([a-z]\d?)[/|]?\1[ ;,]?)+")

# Things that are numbered and not measured. A name says so by ending in one, as `seq_batch` and `patientID`
# do, and `patient_age` does not.
_NUMBERED = re.compile(
    r"(\w*batch|subj(ect)?|patient|participant|person|volunteer|case|donor|individual|animal|mouse|rat|dam"
    r"|sire|twin|pair|family|household|litter|cage|tank|pen|plot|block|plate|(bead)?chip|slide|array"
    r"|flow ?cell|lot|kit|pool|site|run|lane|cent(er|re)|hospital|clinic|lab|operator|technician|study|cohort"
    r"|experiment|(bio|tech)?rep(licate)?|clone|cluster|[ps]?id)(e?s|ing|id|no|nr|num|number|code)?"
)
# Words that may follow, as in `plate_number` and `run_date`.
_QUALIFIER = re.compile("no|nr|num|number|code|index|label|name|group|date|barcode|key|identifier")
_AMOUNT = re.compile(r"(day|week|month|year|hour|minute|time|timepoint|age|dose|grade|stage|score|passage)s?")


def means_missing(label: str) -> bool:
    """INSDC may add a reason, as in `missing: control sample`."""
    words = key(re.sub(r"(?i)^missing:.*", "missing", label))
    # With a sign, as in Na+, it is a group.
    is_word = _MISSING.fullmatch(words) and not label.endswith(("+", "-"))
    return bool(is_word or _MARKS.fullmatch(label))


def check_groups(
    name: str, levels: Collection[str], groups: Collection[str], asked: Collection[str] = ()
) -> list[Note]:
    """Refuse `groups` that may be a slip for another of a column's `levels`, or a code for no group.

    Those that the user `asked` for by name are meant.
    """
    for alike in slips(levels):
        if any(label in groups for label in alike) and not all(label in asked for label in alike):
            raise InputError(
                f"{quote(name)} holds {examples(alike)}, which differ only in letter case, punctuation or "
                "zeros. In a sheet given with `samples=`, spell them alike if they are one group, and "
                "otherwise rename one."
            )
    numbers = {float(level): level for level in levels if re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", level)}
    if len(numbers) < len(levels):
        doubtful = (group for group in groups if _GROUP_OR_GAP.fullmatch(group) and group not in asked)
        text = f"Values of {quote(name)} taken as groups (leave them empty if they mean missing)"
        # Two labels, such as + and -, are the groups.
        return listed("doubtful_groups", doubtful if len(levels) > 2 else (), text, warning=True)
    code = missing_code(numbers)
    if code and code < 0 and numbers[code] in groups and numbers[code] not in asked:
        raise InputError(f"{doubt_of_code(name, code)}. If it is a group, give it a name.")
    return []


def doubt_of_code(name: str, code: float) -> str:
    return f"{quote(name)} holds {code:g}, which may be a code for missing. If so, leave those cells empty"


def missing_code(numbers: Collection[float]) -> float | None:
    """A number with two of three signs: far from the others, alone below 0, and like -9 or 999."""
    ordered = sorted(set(numbers))
    for code, others in ((ordered[0], ordered[1:]), (ordered[-1], ordered[:-1])) if len(ordered) > 2 else ():
        # Threefold steps, as in 0, 1, 3, 9, are doses.
        is_far = min(abs(code - others[0]), abs(code - others[-1])) > 2 * (others[-1] - others[0])
        is_negative = code < 0 <= others[0] and code % 1 == 0
        is_usual_code = bool(re.fullmatch(r"-?(9+|88+|77+)(\.9+)?", f"{code:.12g}"))
        if is_far + is_negative + is_usual_code > 1:
            return code
    return None


def slips(labels: Iterable[str]) -> list[list[str]]:
    """The labels that differ only in letter case, punctuation or zeros. Genotypes such as Aa are meant to."""
    found = twins(labels, lambda label: _STRAY.sub("", _PADDING.sub("", loose_form(label))))
    return [alike for alike in found.values() if not all(map(_GENOTYPE.fullmatch, alike))]


def names_labels(name: str) -> bool:
    """Whether a column of this name holds labels even if they are numbers. Only whole words count."""
    words = [word for word in _words(name) if not _QUALIFIER.fullmatch(word)]
    if not words or "per" in words:
        return False
    is_numbered = any(_NUMBERED.fullmatch(" ".join(words[start:])) for start in (-1, -2))
    return is_numbered or (words[0] == "batch" and "size" not in words)


def may_be_blocks(name: str, numbers: Collection[float]) -> bool:
    """Whether a column counts from 1 with repeats, and has no name of an amount."""
    distinct = set(numbers)
    counts_up = 2 < len(distinct) < len(numbers) and distinct == set(range(1, len(distinct) + 1))
    return counts_up and not any(map(_AMOUNT.fullmatch, _words(name)))


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def label_order(label: str) -> tuple[list[str | float], str]:
    """A key that sorts the numbers in labels by value: `0.25 mg` before `0.5 mg`, and `day -1` first."""
    parts = re.split(
        r"((?:(?<!\S)-)?(?:[0-9]+(?:[.,][0-9]+)?|(?<!\S)\.[0-9]+)(?:[eE]-?[0-9]{1,2}\b)?)", label
    )
    return [float(part.replace(",", ".")) if place % 2 else part for place, part in enumerate(parts)], label
