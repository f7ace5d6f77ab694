"""The figures of a comparison."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastcal.differential.saved import studies_of
from fastcal.differential.table import STUDY_CHANGE, STUDY_SE
from fastcal.report.drawing.canvas import ACCENT, INK, MUTED, dots, label, panels, plain

# On each side. More names would cover the dots.
_NAMED = 5
# Two rows of panels.
_FORESTS = 6


def draw_comparison(table: pl.DataFrame) -> Figure:
    figure, (volcano, means) = panels(2, height=3.6)
    table = table.with_columns(evidence=-pl.col("p_value").clip(1e-300).log10())
    for axes, x, y in (volcano, "log2_fold_change", "evidence"), (means, "mean_level", "log2_fold_change"):
        others = dots(axes, table.filter(~pl.col("significant")), x, y, MUTED, most=20_000)
        called = dots(axes, table.filter("significant"), x, y, ACCENT, alpha=0.7, most=20_000)
    volcano.legend(
        [called, others],
        ["significant", "other"],
        fontsize=8,
        frameon=False,
        loc="upper center",
        markerscale=2.5,
    )
    _name_top_genes(volcano, table)
    means.axhline(0, color=INK, linewidth=0.8)
    label(volcano, "Volcano", "log2 fold change", "\N{MINUS SIGN}log10 p")
    label(means, "MA", "mean level (log2)", "log2 fold change")
    return figure


def _name_top_genes(axes: Axes, table: pl.DataFrame) -> None:
    """The surest genes of each direction, in a margin beside the dots, with a line to each."""
    called = table.filter("significant").sort("p_value", "gene")
    if called.is_empty():
        return
    axes.margins(x=0.3)
    for sign, edge, align in (-1, 0.02, "left"), (1, 0.98, "right"):
        top = called.filter(sign * pl.col("log2_fold_change") > 0).head(_NAMED)
        for place, (gene, *dot) in enumerate(top.select("gene", "log2_fold_change", "evidence").rows()):
            axes.annotate(
                plain(gene, 18),
                (dot[0], dot[1]),
                (edge, 0.96 - 0.07 * place),
                textcoords="axes fraction",
                horizontalalignment=align,
                fontsize=7.5,
                color=INK,
                arrowprops={"arrowstyle": "-", "color": MUTED, "linewidth": 0.5, "shrinkB": 1},
            )


def draw_forests(table: pl.DataFrame, genes: Sequence[str]) -> Iterator[tuple[str, Figure]]:
    """For a meta-analysis, whose `table` has the most significant genes first."""
    studies = [own for own in studies_of(table.columns) if table[STUDY_SE + own].is_finite().any()]
    # In a text file, a name that a spreadsheet would run has a quote in front.
    named = table.filter(pl.col("gene").is_in([*genes, *(f"'{gene}" for gene in genes)]))
    for name, rows in ("forest", table.head(_FORESTS)), ("forest/named", named):
        if studies and rows.height:
            figure, every = panels(rows.height, height=1.3 + 0.22 * len(studies))
            for axes, row in zip(every, rows.iter_rows(named=True), strict=True):
                _draw_forest(axes, row, studies)
            yield name, figure


def _draw_forest(axes: Axes, row: dict[str, Any], studies: Sequence[str]) -> None:
    change, se = (np.array([row[start + study] for study in studies]) for start in (STUDY_CHANGE, STUDY_SE))
    axes.errorbar(change, range(len(studies)), xerr=1.96 * se, fmt="s", color=INK, markersize=4, linewidth=1)
    axes.errorbar(row["log2_fold_change"], len(studies), xerr=1.96 * row["se"], fmt="D", color=ACCENT)
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.set_yticks(range(len(studies) + 1), [*(plain(study, 14) for study in studies), "pooled"])
    axes.set_ylim(len(studies) + 0.6, -0.6)
    # Room for the studies' names, within the panel's own strip.
    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left + 0.055, bottom, width - 0.055, height))
    scatter = "" if np.isnan(row["i_squared"]) else f", I\N{SUPERSCRIPT TWO} = {row['i_squared']:.0%}"
    label(axes, row["gene"], f"log2 change; q = {row['q_value']:.1g}{scatter}")
