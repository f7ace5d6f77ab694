"""`fastcal.simulate`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl

from fastcal.core.arguments import checked
from fastcal.core.files import StrPath
from fastcal.core.forking import fork_safe
from fastcal.core.progress import track
from fastcal.experiments.simulation import PLATFORMS, Scenario
from fastcal.store.export import check_target, gene_by_sample, write_tables
from fastcal.store.wide import write_wide

# By default the platforms nest as real ones do: a large qPCR panel, an array of most genes, RNA-Seq of all.
_PANEL_GENES, _PERCENT_ON_ARRAY = 500, 60


@dataclass(frozen=True)
class Simulation:
    """Simulated tables, as frames or, if they were written, as paths.

    Attributes:
        platforms: `qpcr`, `microarray` and `rnaseq` on the log2 scale, ready for `calibrate`.
        samples: A sample sheet whose `group` alternates between `control` and `treated`. In a bridged
            cohort its `study` is `bridge`, `microarray` or `rnaseq`.
        truth: The true levels, gene by sample.
    """

    platforms: dict[str, pl.DataFrame | Path]
    samples: pl.DataFrame | Path
    truth: pl.DataFrame | Path


@fork_safe
@checked
def simulate(
    *,
    genes: int,
    samples: int,
    seed: int = 0,
    qpcr_genes: int | None = None,
    microarray_genes: int | None = None,
    setting: Literal[1, 2, 3] = 1,
    missing: float = 0.02,
    changed: float = 0.1,
    gene_effects: float = 0.0,
    biological_sd: float = 0.25,
    offset_sd: float = 0.0,
    slope_spread: float = 0.0,
    noise_spread: float = 0.0,
    biological_spread: float = 0.0,
    bridge_samples: int | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
) -> Simulation:
    """Simulate a cohort from the paper's model, with true levels drawn from N(0, 25).

    The offsets and spreads make the genes differ, as they do in real cohorts. A spread is the standard
    deviation of the natural logarithm of a gene's own factor, so at 0.3 two thirds of the factors lie
    between 0.74 and 1.35.

    Args:
        genes: How many genes.
        samples: How many samples.
        seed: The same seed gives the same tables.
        qpcr_genes: By default 500, or all that the array has.
        microarray_genes: By default 60% of the genes. RNA-Seq has them all.
        setting: Which row of the paper's Table 1 gives the intercepts, slopes and variances.
        missing: The share of measurements that are missing at random.
        changed: The share of genes that differ between the groups, by 0.5 to 4 log2.
        gene_effects: The share of each error variance that is fixed for a gene across the samples.
        biological_sd: The spread of a gene's true level between samples of a group.
        offset_sd: The standard deviation, in log2, of a further offset for each gene on each platform.
        slope_spread: How much the genes' slopes across samples differ, on the array and on RNA-Seq.
            On qPCR, which sets the scale, every slope is 1.
        noise_spread: How much the genes' noise differs, on each platform.
        biological_spread: How much `biological_sd` differs between genes.
        bridge_samples: Only this many samples, the first, are on all platforms. Half of the rest are
            on the array alone, and half on RNA-Seq alone. The values that remain are unchanged.
        out: A folder to stream the tables to. Without it, they are held in memory.
        overwrite: Replace tables that are already in `out`.

    Returns:
        The platforms' tables, a sample sheet and the true levels.

    Raises:
        InputError: A number is out of its range, or a table is already in `out`.

    Example:
        >>> import fastcal
        >>> data = fastcal.simulate(genes=100, samples=10, bridge_samples=4)
        >>> data.platforms["microarray"].columns
        ['gene', 'S1', 'S2', 'S3', 'S4', 'S5', 'S6', 'S7']
    """
    if microarray_genes is None:
        # The array has every gene of the panel.
        microarray_genes = max(genes * _PERCENT_ON_ARRAY // 100, min(qpcr_genes or 1, genes))
    if qpcr_genes is None:
        qpcr_genes = min(_PANEL_GENES, microarray_genes)
    scenario = Scenario(
        genes=genes,
        samples=samples,
        seed=seed,
        qpcr_genes=qpcr_genes,
        microarray_genes=microarray_genes,
        setting=setting,
        missing=missing,
        changed=changed,
        gene_effects=gene_effects,
        biological_sd=biological_sd,
        offset_sd=offset_sd,
        slope_spread=slope_spread,
        noise_spread=noise_spread,
        biological_spread=biological_spread,
        bridge_samples=bridge_samples,
    )
    tables = {name: scenario.table(name) for name in (*PLATFORMS, "truth")}
    made: dict[str, pl.DataFrame | Path] = {}
    if out is None:
        made["samples"] = pl.DataFrame(scenario.sheet())
        for name, table in tables.items():
            made[name] = pl.DataFrame(gene_by_sample(table.genes, table.samples, table.values))
    else:
        paths = {name: Path(out) / f"{name}.parquet" for name in tables}
        paths["samples"] = Path(out) / "samples.tsv"
        for path in paths.values():
            check_target(path, overwrite=overwrite)
        for name, table in track(tables.items(), "Simulating", len(tables), "tables"):
            write_wide(table.genes, table.samples, table.values, paths[name])
        write_tables([scenario.sheet()], paths["samples"])
        made |= paths
    return Simulation({name: made[name] for name in PLATFORMS}, made["samples"], made["truth"])
