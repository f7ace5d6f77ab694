"""The figure of a comparison."""

import polars as pl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fastcal.report.drawing.canvas import ACCENT, INK, MUTED, dots, label, panels, plain

# On each side. More names would cover the dots.
_NAMED = 5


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
