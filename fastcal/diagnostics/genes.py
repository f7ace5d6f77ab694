"""How far each gene can be trusted on each platform, and one gene's measurements across the samples."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from fastcal.core.calibration import GeneFlag, GeneParameters
from fastcal.core.errors import InputError, examples, quote
from fastcal.diagnostics.tables import representatives
from fastcal.engine.analysis import Analysis

# Enough to show a line and its scatter.
_MOST_SAMPLES = 500
# A reliability above this means more signal than noise.
_SOUND = 0.5
# These cast doubt on a gene's values. The other flags say how its parameters were found.
DOUBTFUL = GeneFlag.UNRELIABLE | GeneFlag.CONSTANT | GeneFlag.DROPOUTS | GeneFlag.UNLINKED
# The kinds of the notes that count the genes with each flag.
GENE_NOTES = frozenset(f"{str(flag.name).lower()}_genes" for flag in GeneFlag)


def rated_genes(analysis: Analysis) -> GeneParameters | None:
    """The genes' parameters, if the model has some and rates their reliability."""
    genes = analysis.calibration.genes
    return genes if genes is not None and "reliability" in genes.columns else None


def reliabilities(analysis: Analysis, genes: GeneParameters) -> pl.DataFrame:
    """`gene, label, mean, reliability, flags`, where another channel or a batch's repeats judge the gene."""
    has_judge = (genes.present.sum(axis=0) > 1) | (len(genes.present) == 1 and bool(analysis.design.batch))
    judged = genes.present & has_judge & ~np.isnan(genes["reliability"])
    channel, gene = np.nonzero(judged & (genes.flags & GeneFlag.UNLINKED == 0))
    means = genes.columns.get("mean", np.full(judged.shape, np.nan))
    return pl.DataFrame(
        {
            "gene": pl.Series(analysis.stored.genes).gather(gene),
            "label": pl.Series([one.label for one in analysis.design.channels]).gather(channel),
            "mean": means[channel, gene],
            "reliability": genes["reliability"][channel, gene],
            "flags": genes.flags[channel, gene],
        }
    ).fill_nan(None)


def platform_ratings(analysis: Analysis, genes: GeneParameters) -> pl.DataFrame:
    """`label, reliability`: the median gene's on each channel."""
    labels = pl.DataFrame({"label": [channel.label for channel in analysis.design.channels]})
    medians = reliabilities(analysis, genes).group_by("label").agg(pl.col("reliability").median())
    return labels.join(medians, on="label", how="left", maintain_order="left")


def least_reliable(rated: pl.DataFrame) -> pl.Series:
    """The genes of `reliabilities`, from the one whose best channel is worst, since a level rests on that."""
    return rated.group_by("gene").agg(pl.col("reliability").max()).sort("reliability", "gene")["gene"]


def failed_probes(rated: pl.DataFrame) -> pl.Series:
    """The genes that are flagged unreliable on one channel and are sound on another, the soundest first."""
    by_gene = rated.group_by("gene").agg(
        best=pl.col("reliability").max(), failed=(pl.col("flags") & int(GeneFlag.UNRELIABLE) > 0).any()
    )
    failed = by_gene.filter("failed", pl.col("best") > _SOUND)
    return failed.sort("best", "gene", descending=[True, False])["gene"]


def gene_places(analysis: Analysis, names: Sequence[str]) -> list[int]:
    known = pl.Series(analysis.stored.genes)
    places = [known.index_of(name) for name in names]
    if None in places:
        name = names[places.index(None)]
        alike = known.filter(known.str.to_lowercase().str.starts_with(name.lower()))
        hint = f"Did you mean {examples(alike)}?" if len(alike) else f"Its genes are {examples(known)}."
        raise InputError(f"The result has no gene {quote(name)}. {hint}")
    return [place for place in places if place is not None]


def across_samples(analysis: Analysis, genes: list[int]) -> pl.DataFrame:
    """`gene, sample, label, level, value, alone`. A value that is `alone` is all there is behind its level.

    Where the model knows a sample's loading, the values are without it.
    """
    model, names = analysis.model, pl.Series(analysis.stored.genes).gather(genes)
    labels = pl.Series([channel.label for channel in analysis.design.channels])
    tables = []
    for some in analysis.dataset.in_chunks(representatives(analysis, _MOST_SAMPLES)):
        chunk, fit = analysis.measured(some)
        levels, values = model.calibrate(chunk, fit).level[:, genes], chunk.aligned()[:, :, genes]
        values -= model.loadings(fit)[:, :, None]
        seen = ~np.isnan(values + levels[:, None])
        sample, channel, gene = np.nonzero(seen)
        columns = {
            "gene": names.gather(gene),
            "sample": pl.Series([analysis.stored.samples[place] for place in some]).gather(sample),
            "label": labels.gather(channel),
            "level": levels[sample, gene],
            "value": values[seen],
            "alone": seen.sum(axis=1)[sample, gene] == 1,
        }
        tables.append(pl.DataFrame(columns))
    return pl.concat(tables)


def gene_line(genes: GeneParameters | None, channel: int, gene: int) -> tuple[float, float, float] | None:
    """The mean level, the channel's value there, and its slope, if the model has such a line."""
    if genes is None or not {"mean", "offset", "slope"} <= set(genes.columns):
        return None
    mean, offset, slope = (float(genes[name][channel, gene]) for name in ("mean", "offset", "slope"))
    return (mean, offset, slope) if np.isfinite([mean, offset, slope]).all() else None
