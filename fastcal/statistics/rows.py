"""Least squares on blocks of rows that are held whole, solved for some genes at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fastcal.core.chunk import Floats
from fastcal.core.threads import lent_threads, ordered_map
from fastcal.statistics.least_squares import Equations, Solution, Sparsity

Genes = slice | list[int]


class Rows(NamedTuple):
    """`design` is (rows, columns), and may lack the last columns. The others are (rows, genes)."""

    design: Floats
    response: Floats
    weight: Floats

    def on(self, genes: Genes) -> "Rows":
        return Rows(self.design, self.response[:, genes], self.weight[:, genes])


def solutions_of(rows: Sequence[Rows]) -> Iterator[tuple[slice, Sparsity, Solution]]:
    return solutions(lambda genes: [own.on(genes) for own in rows], rows[0].weight.shape[1])


def solutions(
    rows_of: Callable[[Genes], Sequence[Rows]], n_genes: int
) -> Iterator[tuple[slice, Sparsity, Solution]]:
    """`rows_of` makes the rows of some genes, so that those of all are never held at once."""
    designs = [own.design for own in rows_of(slice(0))]
    size = max(design.shape[1] for design in designs)
    designs = [np.pad(design, [(0, 0), (0, size - design.shape[1])]) for design in designs]
    sparsity = Sparsity(*designs)

    def solve(genes: slice) -> tuple[slice, Sparsity, Solution]:
        equations = Equations(sparsity, np.zeros(genes.stop - genes.start))
        for design, own in zip(designs, rows_of(genes), strict=True):
            equations.add(design, own.response, own.weight)
        return genes, sparsity, Solution(sparsity, equations.sums)

    return ordered_map(solve, sparsity.gene_spans(n_genes), lent_threads())
