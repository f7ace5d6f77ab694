"""From file to file, a test of the reference as it was given equals plain limma on that file."""

from pathlib import Path

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from bench.studies.public_data import read_tsv
from tests.oracles import answers

REFERENCE = Path(answers.__file__).with_name("regression_levels.tsv")
# limma's case, and the command that must give it.
CASES = {
    "groups": ["compare", "m", "f", "--by=sex"],
    "adjusted": ["compare", "m", "f", "--by=sex", "--adjust=tissue"],
    "number": ["regress", "--design=~ sex + tissue + age", "--term=age"],
    "factor": ["regress", "--design=~ sex + tissue + age", "--term=tissue"],
}


@pytest.fixture
def inputs(tmp_path):
    """The oracle's table with its missing values, and two platforms that load each sample differently."""
    table, random = read_tsv(REFERENCE), np.random.default_rng(0)
    values, samples = table.drop("gene").to_numpy(), table.columns[1:]
    assert np.isnan(values).any()
    values = np.where(np.isnan(values), np.nanmean(values, axis=1, keepdims=True), values)
    options = [f"--qpcr={REFERENCE}"]
    for name, slope in ("microarray", 0.7), ("rnaseq", 1.1):
        offsets, loadings = random.normal(3, 0.7, (len(values), 1)), random.normal(0, 0.3, len(samples))
        readings = offsets + loadings + slope * values + random.normal(0, 0.3, values.shape)
        path = tmp_path / f"{name}.csv"
        pl.DataFrame(readings, samples, orient="row").insert_column(0, table["gene"]).write_csv(path)
        options.append(f"--{name}={path}")
    sheet = answers.read("regression_sheet").drop("gene")
    sheet.with_columns(sample=pl.Series(samples), column=pl.Series(samples), scale=pl.lit("log2")).write_csv(
        tmp_path / "sheet.csv"
    )
    return [*options, f"--samples={tmp_path / 'sheet.csv'}"]


@pytest.mark.parametrize("model", ["linear", "cohort"])
@pytest.mark.parametrize("case", CASES)
def test_the_reference_without_normalisation_is_tested_as_limma_tests_it(cli, inputs, tmp_path, model, case):
    (command, *options), result, out = CASES[case], tmp_path / "result", tmp_path / "table.tsv"
    cli("calibrate", *inputs, f"--model={model}", "--normalise=none", f"--out={result}")
    cli(command, result, *options, "--platform=qpcr", "--prior=constant", f"--out={out}")
    found = read_tsv(out).sort("gene").select("log2_fold_change", "statistic", "p_value", "q_value")
    limma = answers.read("limma_regressions").filter(case=case).drop("case")
    assert_allclose(found.cast(float).to_numpy(), limma.to_numpy(), rtol=1e-6, atol=1e-12)
