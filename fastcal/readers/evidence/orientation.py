"""Whether a table's rows are genes or samples, from the names in its margins."""

from collections.abc import Sequence

from fastcal.core.notes import Note
from fastcal.readers.evidence.vocabulary import family_of, has_sample_words, is_numbered
from fastcal.readers.names import (
    GENE_HEADERS,
    SAMPLE_HEADERS,
    count_assayed_genes,
    key,
    look_like_genes,
    look_like_samples,
)

# These often head a column of samples, but Xena heads its column of genes with a bare "sample".
_UNSURE_CORNERS = (
    *("sample", "animal", "mouse", "subject", "donor", "individual"),
    *("group", "condition", "treatment", "tissue"),
)
# Hints that the rows are samples: this many decide, and one fewer raises a doubt.
_HINTS_TO_DECIDE = 3
# A table has more genes than samples as a rule. Rows are counted only as far as they are previewed.
_GENES_PER_SAMPLE = 10


def samples_are_rows(corner: str, across: Sequence[str], down: Sequence[str]) -> tuple[bool, list[Note]]:
    """`corner` heads the first column, `down` is that column, and `across` heads the columns of numbers."""
    if key(corner) in GENE_HEADERS or look_like_genes(down) or look_like_samples(across):
        return False, []
    hints = 0 if count_assayed_genes(down) or _are_labelled(across) else _hints(corner, across, down)
    is_sure = look_like_samples(down) or look_like_genes(across) or key(corner) in SAMPLE_HEADERS[1:]
    if is_sure or (hints >= _HINTS_TO_DECIDE and not _are_replicates(across)):
        return True, [Note("samples_as_rows", 1, "samples taken to be rows; `orientation=` overrules that")]
    samples_across = _are_replicates(across) and not _are_replicates(down)
    if hints and not samples_across and (key(corner) in _UNSURE_CORNERS or hints >= _HINTS_TO_DECIDE - 1):
        doubt = (
            "the rows were taken to be genes, though their names or their header suggest samples; "
            "if they are samples, give `orientation='samples-as-rows'`"
        )
        return False, [Note("doubtful_orientation", 1, doubt, warning=True)]
    return False, []


def _hints(corner: str, across: Sequence[str], down: Sequence[str]) -> int:
    """A small qPCR table shows only a few well-known genes, beside samples such as liver1 and liver2."""
    return (
        (key(corner) in _UNSURE_CORNERS)
        + _are_replicates(down)
        + 2 * _are_labelled(down)
        + min(count_assayed_genes(across), 2)
        + (len(across) > _GENES_PER_SAMPLE * len(down) and not _are_replicates(across))
    )


def _are_labelled(names: Sequence[str]) -> bool:
    """Whether at least half of the names hold a word of samples."""
    some = names[:: len(names) // 100 + 1]
    return 2 * sum(map(has_sample_words, some)) >= max(len(some), 2)


def _are_replicates(names: Sequence[str]) -> bool:
    return all(map(is_numbered, names)) and 2 * len(set(map(family_of, names))) <= len(names)
