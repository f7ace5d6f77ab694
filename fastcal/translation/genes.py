"""Finding genes by name."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import polars as pl

from fastcal.core.chunk import Integers
from fastcal.core.notes import announce, listed
from fastcal.dataset.identifiers import folded_genes, plain_ids


def places_of(wanted: Sequence[str], genes: Sequence[str]) -> Integers:
    """Each wanted gene's place among `genes`, or -1.

    A name that is not there is tried without its letter case or version, if that leaves one gene to choose.
    """
    exact = {gene: place for place, gene in enumerate(genes)}
    places = np.array([exact.get(gene, -1) for gene in wanted], np.int64)
    if len(absent := np.flatnonzero(places < 0).tolist()) and genes:
        forms, asked = (_loose(names) for names in (genes, [wanted[at] for at in absent]))
        counts = Counter(forms)
        loose = {form: place for place, form in enumerate(forms) if counts[form] == 1}
        places[absent] = [loose.get(form, -1) for form in asked]
        found = dict.fromkeys(f"{wanted[at]} as {genes[places[at]]}" for at in absent if places[at] >= 0)
        announce(listed("looked_up_loosely", found, "Genes found without their letter case or version"))
    return places


def _loose(names: Sequence[str]) -> list[str]:
    return folded_genes(plain_ids(pl.Series(names, dtype=pl.String))).to_list()
