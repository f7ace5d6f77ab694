"""Figures across the samples."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import polars as pl
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from fastcal.diagnostics.components import BeforeAndAfter, Components
from fastcal.report.cohort_content import MOST_CATEGORIES, CohortContent, GeneView
from fastcal.report.drawing.canvas import INK, MUTED, colour, dots, label, panels, plain

# The palette has eight colours, after which the shape changes.
_SHAPES = "oooooooo^^^^^^^^ssssssss"
# Bins of equal counts for a running median, and the fewest genes that make one steady.
_BINS, _LEAST_IN_BIN = 12, 15
# A legend's columns, and the height of its rows in inches.
_KEY_COLUMNS, _KEY_ROW = 3, 0.19
_OTHER, _NOT_GIVEN, _SEVERAL = "(other)", "(not given)", "(several)"


def draw_cohort(cohort: CohortContent, labels: list[str]) -> Iterator[tuple[str, Figure]]:
    if cohort.components:
        if len(labels) > 1:
            yield "components", _components(cohort.components, "platform", pl.col("label"), labels)
        if cohort.components.by_chance > 0:
            batch = pl.col("batch").fill_null(_SEVERAL)
            points = cohort.components.after.points.sort("label", "batch", nulls_last=True).select(batch)
            yield (
                "batches",
                _components(cohort.components, "batch", batch, list(dict.fromkeys(points["batch"]))),
            )
        if cohort.colours is not None and cohort.colour_by is not None:
            categories, order = _categories(cohort.colours)
            of_point = pl.col("sample").replace_strict(cohort.colours["sample"], categories)
            yield (
                f"components/{cohort.colour_by}",
                _components(cohort.components, cohort.colour_by, of_point, order),
            )
    if cohort.identity is not None:
        yield "identity", _identity(cohort.identity, labels)
    if cohort.reliabilities is not None:
        yield "reliability", _reliability(cohort.reliabilities, labels)
    for view in cohort.genes:
        if view.points.height:
            yield f"gene/{view.gene}", _gene(view, labels)


def _categories(colours: pl.DataFrame) -> tuple[pl.Series, list[str]]:
    """Few enough to tell apart, and their order: numbers are cut in quarters, and rare words put together."""
    words = colours["category"]
    if words.n_unique() > MOST_CATEGORIES:
        numbers = words.cast(pl.Float64, strict=False)
        if numbers.null_count() == words.null_count() and numbers.is_finite().all():
            ends = np.unique(np.quantile(numbers.drop_nulls(), np.linspace(0, 1, 5)))
            order = [f"{low:.4g} to {high:.4g}" for low, high in pairwise(ends)]
            quarter = np.searchsorted(ends[1:-1], numbers.fill_null(0))
            words = pl.Series(order).gather(quarter).set(numbers.is_null(), _NOT_GIVEN)
            return words, [*order, _NOT_GIVEN]
        counts = words.drop_nulls().value_counts().sort("count", "category", descending=[True, False])
        common = counts["category"].head(MOST_CATEGORIES - 1)
        words = words.set(~words.is_in(common.implode()).fill_null(True), _OTHER)
    words = words.fill_null(_NOT_GIVEN)
    return words, sorted(words.unique(), key=lambda word: (word in (_OTHER, _NOT_GIVEN), word))


def _components(both: BeforeAndAfter, title: str, category: pl.Expr, order: Sequence[str]) -> Figure:
    # With more categories than markers, the markers repeat and a key would mislead.
    has_key = len(order) <= len(_SHAPES)
    n_rows = -(-len(order) // _KEY_COLUMNS) * has_key
    figure, (before, after) = panels(2, height=3.6, below=_KEY_ROW * (n_rows + 1.5))
    _scores(before, "As measured", both.before, category, order)
    handles = _scores(after, "Calibrated", both.after, category, order)
    own_points = both.after.points.group_by("sample", maintain_order=True).agg("first", "second")
    paths = [np.column_stack(coordinates) for _, *coordinates in own_points.rows()]
    after.add_collection(LineCollection(paths, colors=MUTED, linewidths=0.6, zorder=1))
    if not has_key:
        return figure
    # Under the last panel, so that it follows both when a narrow page stacks them.
    after.legend(
        handles.values(),
        [plain(name, 20) for name in handles],
        title=plain(title, 28),
        title_fontproperties={"size": 9, "weight": "bold"},
        alignment="left",
        loc="lower left",
        bbox_to_anchor=(0.55, 0),
        bbox_transform=figure.transFigure,
        borderaxespad=0,
        ncols=_KEY_COLUMNS,
        columnspacing=0.6,
        handletextpad=0,
        fontsize=8.5,
        frameon=False,
        markerscale=1.4,
    )
    return figure


def _scores(
    axes: Axes, title: str, components: Components, category: pl.Expr, order: Sequence[str]
) -> dict[str, Artist]:
    handles: dict[str, Artist] = {}
    for place, name in enumerate(order):
        points = components.points.filter(category == name)
        if points.height:
            handles[name] = dots(axes, points, "first", "second", colour(place), alpha=0.8, size=4.2)
            handles[name].set(marker=_SHAPES[place % len(_SHAPES)])
    first, second = components.explained
    label(axes, title, f"PC1 ({first:.0%} of variance)", f"PC2 ({second:.0%})")
    return handles


def _identity(columns: pl.DataFrame, labels: list[str]) -> Figure:
    platforms = columns["platform"].unique(maintain_order=True).to_list()
    figure, (rows, against_best) = panels(2, height=max(3.2, 1 + 0.4 * len(platforms)))
    limits = min(columns.select(pl.col("own_correlation").min()).item(), 0) - 0.05, 1.02
    against_best.axline((0, 0), slope=1, color=MUTED, linewidth=0.9)
    for place, name in enumerate(platforms):
        # A row's dots are spread upwards by their order, so that they do not cover each other.
        own = columns.filter(platform=name).with_columns(row=place + pl.int_range(pl.len()) / pl.len() / 3)
        shade = colour([text.partition("@")[0] for text in labels].index(name))
        rows.text(limits[0] + 0.02, place - 0.1, plain(name), color=shade, fontsize=9, fontweight="bold")
        for axes, y in (rows, "row"), (against_best, "correlation"):
            dots(axes, own.filter(~pl.col("mismatch")), "own_correlation", y, shade, alpha=0.6, size=4)
            wrong = dots(axes, own.filter("mismatch"), "own_correlation", y, shade, alpha=1, size=4.5)
            wrong.set(marker="x", markeredgewidth=1.1)
    rows.set(xlim=limits, ylim=(len(platforms) - 0.4, -0.5), yticks=[])
    against_best.set(xlim=limits, ylim=limits)
    label(rows, "Is it like its own sample?", "correlation with its own sample")
    label(against_best, "Is it more like another?", "correlation with its own sample", "with its best match")
    return figure


def _reliability(genes: pl.DataFrame, labels: list[str]) -> Figure:
    shown = [name for name in labels if name in genes["label"]]
    figure, axes = panels(len(shown))
    for one, name in zip(axes, shown, strict=True):
        own = genes.filter(label=name).drop_nulls("mean").sort("mean", "gene")
        dots(one, own, "mean", "reliability", colour(labels.index(name)), alpha=0.35)
        if (n_bins := min(own.height // _LEAST_IN_BIN, _BINS)) > 1:
            bins = own.group_by(pl.int_range(pl.len()) * n_bins // pl.len(), maintain_order=True)
            medians = bins.agg(pl.col("mean", "reliability").median())
            one.plot(medians["mean"], medians["reliability"], color=INK, linewidth=1.4)
        one.set_ylim(-0.02, 1.02)
        label(one, name, "mean level (log2)", "reliability")
    return figure


def _gene(view: GeneView, labels: list[str]) -> Figure:
    shown = [name for name in labels if name in view.points["label"]]
    figure, axes = panels(len(shown))
    # One span for all, so that a probe that hardly moves looks flat.
    ranges = view.points.group_by("label").agg(span=pl.col("value").max() - pl.col("value").min())
    half_span = 0.55 * max(ranges["span"].to_list()) or 1
    for one in axes[1:]:
        one.sharex(axes[0])
    for one, name in zip(axes, shown, strict=True):
        own, shade = view.points.filter(label=name), colour(labels.index(name))
        dots(one, own.filter(~pl.col("alone")), "level", "value", shade, alpha=0.8, size=4.2)
        alone = dots(one, own.filter("alone"), "level", "value", shade, alpha=0.8, size=4)
        alone.set(markerfacecolor="none", markeredgewidth=0.7)
        if line := view.lines[name]:
            mean, offset, slope = line
            ends = np.array(own.select(pl.col("level").min(), high=pl.col("level").max()).row(0))
            one.plot(ends, offset + slope * (ends - mean), color=INK, linewidth=1.1)
        middle = own.select((pl.col("value").min() + pl.col("value").max()) / 2).item()
        one.set_ylim(middle - half_span, middle + half_span)
        rating = view.reliabilities.get(name)
        title = name if rating is None else f"{name}, reliability {rating:.2f}"
        label(one, title, f"level of {view.gene} (log2)", "measured (log2)")
    return figure
