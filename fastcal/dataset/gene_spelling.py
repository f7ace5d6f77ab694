"""One spelling for a gene that the platforms write in different letter cases, Unicode forms or spaces."""

import polars as pl

from fastcal.core.notes import Note, about, listed
from fastcal.dataset.identifiers import unusual_genes
from fastcal.readers.lookalikes import case_warning, one_spelling, spelled_alike
from fastcal.readers.names import canonical


def join_spellings(
    genes: dict[str, pl.Series], stored: pl.Series | None = None
) -> tuple[dict[str, pl.Series], list[Note]]:
    """The platforms' genes, respelled. A `stored` calibration's spelling wins, and then the reference's."""
    genes, notes = _without_lookalikes(genes)
    leading = [] if stored is None else [stored]
    everywhere = pl.concat([*leading, *genes.values()]).drop_nulls().unique()
    in_doubt = everywhere.filter(everywhere.str.to_lowercase().is_duplicated()).implode()
    if not in_doubt.list.len().item():
        return genes, notes
    doubtful = [
        own.filter(own.is_in(in_doubt)).unique().sort().to_list() for own in (*leading, *genes.values())
    ]
    respelled = spelled_alike(doubtful, str.lower)
    for name, own in zip(genes, doubtful[len(leading) :], strict=True):
        changed = (f"{gene} as {respelled[gene]}" for gene in own if gene in respelled)
        found = listed("case_joined", changed, "genes joined though their letter case differs")
        notes += about(name, found + case_warning(own, "genes"))
    return {name: own.replace(respelled) for name, own in genes.items()}, notes


def _without_lookalikes(genes: dict[str, pl.Series]) -> tuple[dict[str, pl.Series], list[Note]]:
    everywhere = pl.concat(genes.values())
    unusual = unusual_genes(everywhere).to_list()
    if not unusual:
        return genes, []
    plain = everywhere.filter(everywhere.is_in([canonical(gene) for gene in unusual]))
    respelled, notes = one_spelling([*unusual, *plain], "genes")
    return {name: own.replace(respelled) for name, own in genes.items()}, notes
