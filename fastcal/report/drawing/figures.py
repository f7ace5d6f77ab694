"""The figures of a report, by name."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from fastcal.report.content import Content
from fastcal.report.drawing.cohort import draw_cohort
from fastcal.report.drawing.comparison import draw_comparison, draw_forests
from fastcal.report.drawing.platforms import draw_gene_sets, draw_parameters
from fastcal.report.drawing.sample import draw_sample


def draw_all(content: Content) -> Iterator[tuple[str, Figure]]:
    yield "gene_sets", draw_gene_sets(content.gene_sets)
    if content.ranking.height:
        yield "parameters", draw_parameters(content)
    yield from draw_cohort(content.cohort, content.labels)
    for detail in content.details:
        yield from draw_sample(detail, content)
    # An F test has no fold change to draw.
    if content.comparison is not None and content.comparison["log2_fold_change"].is_finite().any():
        yield "comparison", draw_comparison(content.comparison)
        yield from draw_forests(content.comparison, content.named_genes)
