from pathlib import Path

import polars as pl


def read(name):
    return pl.read_csv(
        Path(__file__).with_name(f"{name}.tsv"), separator="\t", null_values="NA", infer_schema_length=None
    )
