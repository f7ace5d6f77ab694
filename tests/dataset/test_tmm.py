from numpy.testing import assert_allclose

from fastcal import Platform
from fastcal.dataset.assemble import Inputs, assemble
from fastcal.readers.matrices import Scratch
from tests.oracles import answers


def test_tmm_factors_match_edger():
    inputs = Inputs({"a": Platform(answers.read("counts"), scale="counts", tmm=True)}, platforms_needed=1)
    columns = assemble(inputs, Scratch()).dataset.platforms["a"].columns
    assert_allclose([column.size_factor for column in columns], answers.read("edger")["factor"], rtol=1e-9)
