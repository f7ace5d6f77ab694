import numpy as np
import pandas as pd
import pytest

from fastcal import InputError, Platform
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


def plates(write, sheet, platforms="a"):
    tables = {
        name: Platform(write(f"gene,{name}1,{name}2,{name}3\nA,5,6,7\nB,9,8,7", name)) for name in platforms
    }
    return assemble(Inputs(tables, sheet and write(sheet), platforms_needed=1, batch="plate"), Scratch())


def batches(assembly, platform):
    return [column.batch for column in assembly.dataset.platforms[platform].columns]


def test_a_control_may_lie_in_several_batches(write):
    found = plates(write, "column,sample,Plate\na1,ctl,p1\na2,ctl,p2\na3,s,p2\nb1,s,\nb2,t,", "ab")
    assert (batches(found, "a"), batches(found, "b")) == (["p1", "p2", "p2"], [None, None])
    assert found.details == {"Plate": [None, "p2", None]}
    assert not [note for note in found.notes if note.warning or "Plate" in note.message]


def test_a_batch_that_may_mean_missing_gets_a_warning(write):
    notes = plates(write, "sample,plate\na1,x\na2,-\na3,y").notes
    assert [note.kind for note in notes if note.warning] == ["doubtful_groups"]


def test_a_row_for_each_sample_gives_batches(write):
    assert batches(plates(write, "sample,plate\na1,1\na2,2\na3,2"), "a") == ["1", "2", "2"]


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (None, "`batch=` needs a sample sheet"),
        ("sample,lot\na1,1", "`batch=` names 'plate'.*'lot'"),
        ("sample,plate\na1,1\na2,\na3,2", "line 3: 'plate' is empty.* for 'a2' of a. `batch=`"),
        ("sample,plate\na1,1\na2,unknown\na3,2", "a word for missing, for 'a2' of a"),
        ("sample,plate\na1,p1\na2,P1\na3,p2", "'plate' holds 'p1', 'P1', which differ only in"),
        ("sample,plate\na1,1\na2,01\na3,2", "'plate' holds '1', '01', which differ only in"),
        ("sample,plate\na1,1\na2,-9\na3,2", "'plate' holds -9, which may be a code for missing"),
        ("sample,plate\na1,\na2,", "'plate' is empty.* for 'a1', 'a2' of a. `batch=`"),
        ("sample,plate\na1,1\na1,2", "lines 2 and 3.*disagree"),
    ],
)
def test_a_column_without_one_batch_is_refused(write, sheet, message):
    with pytest.raises(InputError, match=message):
        plates(write, sheet)
