"""The whole job in pandas and NumPy: `python -m bench.speed.pandas_script INPUTS OUT`."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from bench.speed import numpy_loop

PLATFORMS = ("qpcr", "microarray", "rnaseq")
_SAMPLES_PER_FILE = 250


def main(inputs: Path, out: Path) -> None:
    tables = [pd.read_parquet(inputs / f"{name}.parquet").set_index("gene") for name in PLATFORMS]
    genes, samples = tables[0].index.union(tables[1].index).union(tables[2].index), tables[0].columns
    places = [genes.get_indexer(table.index) for table in tables]
    values = [np.ascontiguousarray(table[samples].to_numpy().T) for table in tables]
    labels = [
        "+".join(sorted(name for bit, name in enumerate(PLATFORMS) if mask >> bit & 1)) for mask in range(8)
    ]
    out.mkdir()
    for start in range(0, len(samples), _SAMPLES_PER_FILE):
        some = [matrix[start : start + _SAMPLES_PER_FILE] for matrix in values]
        level, se, pattern = numpy_loop.calibrate(some, places, len(genes))
        kept = pattern > 0
        sample, gene = np.nonzero(kept)
        columns = {
            "sample": pd.Categorical.from_codes(sample + start, samples),
            "gene": pd.Categorical.from_codes(gene, genes),
            "level": level[kept],
            "se": se[kept],
            "platforms": pd.Categorical.from_codes(pattern[kept], labels),
        }
        pd.DataFrame(columns, copy=False).to_parquet(out / f"part-{start:06}.parquet", index=False)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
