"""inmoose's ComBat. Arguments: INPUTS OUT [plates]."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from inmoose.pycombat import pycombat_norm


def by_platform(inputs: Path) -> pd.DataFrame:
    """With the platform as the batch, and then each sample's mean."""
    array, rnaseq = (
        pd.read_parquet(inputs / f"{name}.parquet").set_index("gene") for name in ("microarray", "rnaseq")
    )
    n_samples = rnaseq.shape[1]
    both = np.hstack([array.loc[rnaseq.index], rnaseq])
    adjusted = np.asarray(pycombat_norm(both, ["array"] * n_samples + ["rnaseq"] * n_samples))
    return pd.DataFrame((adjusted[:, :n_samples] + adjusted[:, n_samples:]) / 2, rnaseq.index, rnaseq.columns)


def by_plate(inputs: Path) -> pd.DataFrame:
    table = pd.read_parquet(inputs / "array.parquet").set_index("gene")
    plates = pd.read_csv(inputs / "samples.tsv", sep="\t")["plate"].tolist()
    return pd.DataFrame(np.asarray(pycombat_norm(table.to_numpy(), plates)), table.index, table.columns)


if __name__ == "__main__":
    inputs, out = map(Path, sys.argv[1:3])
    level = by_plate(inputs) if sys.argv[3:] else by_platform(inputs)
    out.mkdir(parents=True)
    level.to_parquet(out / "level.parquet", compression=None, use_dictionary=False)
