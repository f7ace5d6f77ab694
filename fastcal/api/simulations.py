"""`fastcal.simulate`."""

from dataclasses import dataclass
from pathlib import Path

import polars as pl

from fastcal.files import StrPath
from fastcal.forking import fork_safe
from fastcal.simulation import PLATFORMS, Scenario
from fastcal.store.export import check_target, gene_by_sample, write_tables
from fastcal.store.wide import write_wide


@dataclass(frozen=True)
class Simulation:
    """Simulated tables, as frames or, if they were written, as paths.

    Attributes:
        platforms: `qpcr`, `microarray` and `rnaseq` on the log2 scale, ready for `calibrate`.
        samples: A sample sheet whose `group` alternates between `control` and `treated`.
        truth: The true levels, gene by sample.
    """

    platforms: dict[str, pl.DataFrame | Path]
    samples: pl.DataFrame | Path
    truth: pl.DataFrame | Path


@fork_safe
def simulate(
    *,
    genes: int,
    samples: int,
    seed: int = 0,
    qpcr_genes: int | None = None,
    microarray_genes: int | None = None,
    setting: int = 1,
    missing: float = 0.02,
    changed: float = 0.1,
    gene_effects: float = 0.0,
    biological_sd: float = 0.25,
    out: StrPath | None = None,
    overwrite: bool = False,
) -> Simulation:
    """Simulate a cohort from the paper's model, with true levels drawn from N(0, 25).

    Args:
        qpcr_genes: By default 500, or all that the array has.
        microarray_genes: By default 60% of the genes. RNA-Seq has them all.
        setting: Which row of the paper's Table 1 gives the intercepts, slopes and variances.
        missing: The share of measurements that are missing at random.
        changed: The share of genes that differ between the groups, by 0.5 to 4 log2.
        gene_effects: The share of each error variance that is fixed for a gene across the samples.
        biological_sd: The spread of a gene's true level between samples of a group.
        out: A folder to stream the tables to. Without it, they are held in memory.
    """
    on_array = (
        max(genes * 3 // 5, min(qpcr_genes or 1, genes)) if microarray_genes is None else microarray_genes
    )
    scenario = Scenario(
        genes=genes,
        samples=samples,
        seed=seed,
        qpcr_genes=min(500, on_array) if qpcr_genes is None else qpcr_genes,
        microarray_genes=on_array,
        setting=setting,
        missing=missing,
        changed=changed,
        gene_effects=gene_effects,
        biological_sd=biological_sd,
    )
    tables = {name: scenario.table(name) for name in (*PLATFORMS, "truth")}
    made: dict[str, pl.DataFrame | Path] = {}
    if out is None:
        made["samples"] = pl.DataFrame(scenario.sheet())
        for name, (names, values) in tables.items():
            made[name] = pl.DataFrame(gene_by_sample(names, scenario.sample_names, values))
    else:
        paths = {name: Path(out) / f"{name}.parquet" for name in tables} | {
            "samples": Path(out) / "samples.tsv"
        }
        for path in paths.values():
            check_target(path, overwrite=overwrite)
        for name, (names, values) in tables.items():
            write_wide(names, scenario.sample_names, values, paths[name])
        write_tables([scenario.sheet()], paths["samples"])
        made |= paths
    return Simulation({name: made[name] for name in PLATFORMS}, made["samples"], made["truth"])
