"""The fuzzers run outside CI, so these keep their targets working, and hold what they found."""

import json
import os
import shutil
from contextlib import suppress
from functools import reduce
from operator import getitem
from random import Random

import pytest

import fastcal
from fastcal import FastcalError, ResultError
from fuzz.targets import Formula, Readers, Sheet, Signatures, signed


@pytest.mark.parametrize("kind", [Readers, Sheet, Signatures, Formula])
def test_every_seed_is_read_and_its_mutations_fail_only_clearly(tmp_path, kind):
    target, chance = kind(tmp_path), Random(0)
    for seed in target.seeds():
        target.run(seed)
        with suppress(FastcalError):
            target.run(target.mutate(seed, chance))


@pytest.fixture(scope="module")
def cohort_result(files, tmp_path_factory):
    return fastcal.calibrate(files.platforms, model="cohort", out=tmp_path_factory.mktemp("fuzzed")).path


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        (["precision"], "x"),
        (["values"], 0.5),
        (["values"], ["level", "se", "se"]),
        (["gene_parameters"], False),
        (["other_inputs"], ["x"]),
        (["other_inputs"], [{"path": "x", "relative_path": 0.5}]),
        (["design", "relative"], [{}]),
        (["design", "counts"], 0.5),
        (["design", "channels"], [["qpcr", None], ["qpcr", None], ["microarray", None], ["rnaseq", None]]),
        (["design", "channels", 0, 1], "x"),
        (["notes", 0, "x"], 1),
        (["inputs", 0, "files"], []),
        (["inputs", 0, "housekeeping"], ["x"]),
        (["inputs", 0, "non_detects"], {"x": 1}),
    ],
    ids=str,
)
def test_a_manifest_that_makes_no_sense_is_refused_despite_its_checksum(cohort_result, tmp_path, keys, value):
    path = shutil.copytree(cohort_result, tmp_path / "result") / "manifest.json"
    manifest = json.loads(path.read_text())
    reduce(getitem, keys[:-1], manifest)[keys[-1]] = value
    path.write_bytes(signed(json.dumps(manifest).encode()))
    with pytest.raises(ResultError, match=r"manifest\.json"):
        fastcal.load(path.parent).compare("S1", "S2", platform="rnaseq")


def test_a_path_that_is_not_utf_8_can_name_a_sample_and_stand_in_a_note(files, write):
    name = os.fsdecode(b"caf\xe9")
    assert fastcal.convert(write("TP53\t5\n__no_feature\t9\n", name)).columns == ["gene", r"caf\udce9"]
    genes = fastcal.convert(files.platforms["rnaseq"])["gene"]
    gtf = write("".join(f'1\t.\texon\t1\t9\t.\t+\t.\tgene_id "{gene}";\n' for gene in genes), name)
    counts = write("gene,S1\n" + "".join(f"{gene},{place}\n" for place, gene in enumerate(genes)))
    rnaseq = fastcal.Platform(counts, scale="counts", lengths=gtf)
    notes = fastcal.calibrate(files.platforms | {"rnaseq": rnaseq}).notes
    assert notes.filter(kind="exon_lengths")["message"].item().endswith(r"caf\udce9")
