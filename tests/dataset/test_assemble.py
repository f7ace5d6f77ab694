import numpy as np
import pandas as pd

from fastcal import Platform
from fastcal.dataset.assemble import Inputs, assemble
from fastcal.readers.matrices import Scratch


def test_a_cohort_shares_no_memory_with_the_caller_s_small_tables(write):
    numbers = np.array([[1000.0, 2000, 4000], [0.3, 0.6, 0.4], [1e6, 2e6, 3e6]])
    genes, housekeeping = ["A", "B", "C"], ["A"]
    lengths = pd.DataFrame({"gene": genes, "length": numbers[0]}, copy=False)
    covariates = pd.DataFrame({"gene": genes, "gc": numbers[1]}, copy=False)
    sheet = pd.DataFrame(
        {"column": list("xyz"), "sample": list("xyz"), "library_size": numbers[2]}, copy=False
    )
    mapping = {"p1": "A", "p2": "B", "p3": "C"}
    table = write("probe,x,y,z\np1,5,6,7\np2,9,8,7\np3,1,2,3")
    platform = Platform(table, scale="counts", lengths=lengths, mapping=mapping, housekeeping=housekeeping)
    cohort = assemble(Inputs({"a": platform}, sheet, covariates, platforms_needed=1), Scratch()).dataset
    before = cohort.chunk(range(3)).aligned()

    numbers **= 2
    mapping["p1"], housekeeping[0] = "C", "B"
    assert lengths["length"][0] == 1e6
    np.testing.assert_array_equal(cohort.chunk(range(3)).aligned(), before)
    assert cohort.covariates.tolist() == [[0.3, 0.6, 0.4]]


def test_genes_take_the_spelling_of_a_stored_calibration(write):
    platforms = {"a": Platform(write("gene,s1\nActb|60,1.5\nTp53|7157,2.5"))}
    for stored in ["ACTB", "TP53"], ["60", "7157"]:
        inputs = Inputs(platforms, platforms_needed=1, stored_genes=stored)
        assert assemble(inputs, Scratch()).dataset.genes == stored
