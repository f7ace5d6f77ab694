"""Signatures: reading them, finding their genes, and scoring samples with an error."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path

import numpy as np
import polars as pl

from fastcal.core.chunk import Floats, Integers
from fastcal.core.errors import InputError, examples, quote
from fastcal.core.notes import announce, listed
from fastcal.dataset.labels import slips
from fastcal.readers.kinds import Source
from fastcal.readers.names import GENE_HEADERS, find, key, one_spelling
from fastcal.readers.records import open_records, records_of
from fastcal.readers.sources import is_path
from fastcal.readers.text import Text
from fastcal.translation.genes import places_of
from fastcal.translation.samples import Translated, Translation

# By name: each gene's weight, or a list of genes to average.
Signatures = Source | Mapping[str, Mapping[str, float] | Sequence[str]]

_NAME_HEADERS = ("signature", "signaturename", "geneset", "set", "gsname", "pathway", "term", "source")
_GENE_HEADERS = (*GENE_HEADERS, "genesymbols")
_WEIGHT_HEADERS = ("weight", "weights", "coefficient", "coef", "beta")
# Far beyond any real weight, and far below those whose squares overflow.
_LARGEST_WEIGHT = 1e12


@dataclass(frozen=True)
class Signature:
    """Without `weights`, its score is the mean of those of its genes that the platform has."""

    name: str
    genes: list[str]
    weights: list[float] | None = None


def read_signatures(source: Signatures) -> list[Signature]:
    """From a dictionary, a GMT file, or a table of signature, gene and weight."""
    if isinstance(source, Mapping):
        origin, signatures = "`signatures=`", [_from_entry(str(name), own) for name, own in source.items()]
    else:
        is_gmt = is_path(source) and ".gmt" in map(str.lower, Path(source).suffixes)
        text = open_records(source, "the signatures", delimiter="tab" if is_gmt else None)
        origin, signatures = text.origin, _from_gmt(text) if is_gmt else _from_table(text)
        announce(text.lines.notes)
    if not signatures:
        raise InputError(f"{origin} holds no signature. Give at least one.")
    if twice := _repeated([one.name for one in signatures]):
        raise InputError(f"{origin} has two signatures named {examples(twice)}. Rename or remove one.")
    alike = map(" / ".join, slips(one.name for one in signatures))
    warning = "Signatures with nearly the same name, kept apart (spell them alike if they are one)"
    announce(listed("similar_signatures", alike, warning, warning=True))
    for one in signatures:
        for gene, weight in zip(one.genes, one.weights or (), strict=False):
            if not abs(weight) < _LARGEST_WEIGHT:
                what = "no weight" if math.isnan(weight) else f"the weight {weight:g}"
                raise InputError(
                    f"In {origin}, {quote(gene)} of {quote(one.name)} has {what}. Give an ordinary number."
                )
    return signatures


def _from_entry(name: str, genes: Mapping[str, float] | Sequence[str]) -> Signature:
    if not isinstance(genes, Mapping):
        return Signature(name, [genes] if isinstance(genes, str) else list(map(str, genes)))
    weights = [float(weight) if isinstance(weight, Real) else math.nan for weight in genes.values()]
    return Signature(name, list(map(str, genes)), weights)


def _from_gmt(text: Text) -> list[Signature]:
    signatures: list[Signature] = []
    for row in text.rows():
        if row.cells[0].startswith("#"):
            continue
        if not row.cells[0] or (len(row.cells) < 3 and not signatures):
            raise InputError(
                f"{text.origin}, line {row.line}: a row of a GMT file is a name, a description and the "
                "genes, with tabs between them. Mend it, or save the file with tabs."
            )
        signatures.append(Signature(row.cells[0], [gene for gene in row.cells[2:] if gene]))
    return signatures


def _from_table(text: Text) -> list[Signature]:
    records = records_of(text, "the signatures", (*_NAME_HEADERS, *_GENE_HEADERS, *_WEIGHT_HEADERS))
    columns = [find(records.header, keys) for keys in (_NAME_HEADERS, _GENE_HEADERS, _WEIGHT_HEADERS)]
    name, gene, weight = columns
    # A column of weights under another name must not pass for a plain mean.
    unknown = [one for at, one in enumerate(records.header) if at not in columns and key(one)]
    if name is None or gene is None or (weight is None and unknown):
        raise InputError(
            f"{text.origin} needs the columns 'signature', 'gene' and 'weight', or for a plain mean just the "
            f"first two. It has {examples(records.header, 8)}. The name of a GMT file must end in .gmt."
        )
    for row in records.rows:
        if not (row.cell(name) and row.cell(gene)):
            raise InputError(
                f"{text.origin}, line {row.line}: the row lacks its signature or its gene. Fill in every row."
            )
    numbers = None if weight is None else records.numbers(weight).tolist()
    genes, rows = records.texts(gene), dict[str, list[int]]()
    respelled, notes = one_spelling(records.texts(name), "Signatures")
    announce(notes)
    for at, signature in enumerate(records.texts(name)):
        rows.setdefault(respelled.get(signature, signature), []).append(at)
    return [
        Signature(signature, [genes[at] for at in own], numbers and [numbers[at] for at in own])
        for signature, own in rows.items()
    ]


def _repeated(names: Sequence[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def score(translation: Translation, signatures: list[Signature], threads: int | None) -> pl.DataFrame:
    """A row for each sample and signature."""
    located = _locate(signatures, translation.genes, translation.target)
    predicted = np.zeros(len(translation.genes), bool)

    def score_chunk(translated: Translated) -> Floats:
        predicted[(~translated.measured & ~np.isnan(translated.level)).any(axis=0)] = True
        return np.stack([_score(translated, genes, weights) for genes, weights, _ in located], axis=1)

    found = np.concatenate(list(translation.map(score_chunk, threads)))
    used = np.unique(np.concatenate([genes for genes, _, _ in located]))
    names = [translation.genes[gene] for gene in used[predicted[used]]]
    announce(listed("predicted_genes", names, "Genes of the signatures that are predicted in some samples"))

    samples = translation.analysis.stored.samples
    value, se, n_genes, n_predicted = found.reshape(-1, 4).T
    n_listed = np.tile([count for _, _, count in located], len(samples))
    sample, signature = np.divmod(np.arange(len(value)), len(signatures))
    columns = {
        "sample": pl.Series(samples).gather(sample),
        "signature": pl.Series([one.name for one in signatures]).gather(signature),
        "score": value,
        "se": se,
        "n_genes": n_genes.astype(np.int64),
        "n_predicted": n_predicted.astype(np.int64),
        "n_missing": n_listed - n_genes.astype(np.int64),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _locate(
    signatures: list[Signature], genes: list[str], platform: str
) -> list[tuple[Integers, Floats | None, int]]:
    """Each signature's places among the platform's `genes`, their weights, and how many genes it lists."""
    wanted = list(dict.fromkeys(gene for one in signatures for gene in one.genes))
    place = dict(zip(wanted, places_of(wanted, genes).tolist(), strict=True))
    if max(place.values(), default=-1) < 0:
        raise InputError(
            f"No gene of {examples(one.name for one in signatures)} is on {platform}. The signatures have "
            f"{examples(wanted)}, and the platform {examples(genes)}. Use the same kind of identifier."
        )
    located, repeats, absent = [], [], []
    for one in signatures:
        places = np.array([place[gene] for gene in one.genes], np.int64)
        names = [genes[at] if at >= 0 else gene for at, gene in zip(places, one.genes, strict=True)]
        if (twice := _repeated(names)) and one.weights:
            raise InputError(
                f"The signature {quote(one.name)} weighs {examples(twice)} twice. Keep one weight."
            )
        repeats += [f"{gene} in {one.name}" for gene in twice]
        absent += [f"{gene} in {one.name}" for gene in dict.fromkeys(one.genes) if place[gene] < 0]
        known = places >= 0
        weights = np.array(one.weights)[known] if one.weights else None
        located.append((places[known] if one.weights else np.unique(places[known]), weights, len(set(names))))
    empty = (one.name for one, (places, _, _) in zip(signatures, located, strict=True) if not len(places))
    announce(
        listed("repeated_genes", repeats, "Genes listed twice, and counted once")
        + listed(
            "missing_genes", absent, f"Genes that {platform} lacks, left out of the scores", warning=True
        )
        + listed("no_genes", empty, f"Signatures with no gene on {platform}, and so no score", warning=True)
    )
    return located


def _score(translated: Translated, genes: Integers, weights: Floats | None) -> Floats:
    """(samples, 4): the score, its error, and the numbers of genes in it and of those that are predicted."""
    level = translated.level[:, genes]
    present = ~np.isnan(level)
    n_genes, predicted = present.sum(axis=1), present & ~translated.measured[:, genes]
    each = present / np.maximum(n_genes, 1)[:, None] if weights is None else present * weights
    se = np.zeros(len(level))
    for fitted, found, rows in translated.predictions:
        own = (each * predicted)[rows] * found.widening[:, genes]
        se[rows] = fitted.error_of_sum(genes, own, found.has_own[:, genes], found.lost)
    value = (each * np.nan_to_num(level)).sum(axis=1)
    value[n_genes == 0] = se[n_genes == 0] = np.nan
    return np.column_stack([value, se, n_genes, predicted.sum(axis=1)])
