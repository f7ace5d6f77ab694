"""What is fuzzed. Each target has seeds, a way to change them, and a use that may only fail clearly."""

import gzip
import io
import json
import re
import shutil
import tarfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from random import Random

import polars as pl

import fastcal
from fastcal import FastcalError, Platform
from fastcal.api.result import analysis_of
from fastcal.core.files import checksum_of
from fastcal.dataset.assemble import Inputs, assemble
from fastcal.differential import dispatch
from fastcal.differential.groups import arms, hypothesis
from fastcal.differential.table import Thresholds
from fastcal.engine.analysis import Analysis
from fastcal.readers.matrices import Scratch
from fuzz.mutations import mutate_json, mutate_table
from tests.dataset.test_mapping import ANNOTATION, ASSIGNMENTS, GPL, GTF
from tests.readers.examples import TEXTS
from tests.readers.test_qpcr import RDML, ROTOR_GENE

# The package's names are lazy, and only what is imported now is instrumented.
_PUBLIC = [getattr(fastcal, name) for name in fastcal.__all__] + [arms, hypothesis]


def _use(inputs: Inputs) -> None:
    cohort = assemble(inputs, Scratch()).dataset
    cohort.chunk(range(len(cohort.samples)))


def _zipped(content: bytes) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("rdml_data.xml", content)
    return buffer.getvalue()


def _in_tar(content: bytes) -> bytes:
    """As two samples' files, the second with a line fewer."""
    buffer = io.BytesIO()
    with tarfile.open(fileobj=buffer, mode="w") as archive:
        for name, own in ("GSM1.txt", content), ("GSM2.txt", content.rstrip().rpartition(b"\n")[0]):
            member = tarfile.TarInfo(name)
            member.size = len(own)
            archive.addfile(member, io.BytesIO(own))
    return buffer.getvalue()


class Readers:
    """A platform's table. The first byte chooses how it is packed and read."""

    _WAYS = (
        *[(bytes, {})] * 3,
        (gzip.compress, {}),
        (_zipped, {}),
        (_in_tar, {}),
        (bytes, {"orientation": "samples-as-rows"}),
        (bytes, {"id_column": "gene"}),
        (bytes, {"measure": "TPM"}),
        (bytes, {"delimiter": "semicolon", "decimal": "comma"}),
        (bytes, {"encoding": "utf-16"}),
        (bytes, {"scale": "counts", "tmm": True}),
        (bytes, {"scale": "ct", "last_cycle": 40, "housekeeping": ["ACTB"]}),
    )

    def __init__(self, folder: Path) -> None:
        self.path = folder / "table"

    def seeds(self) -> Iterator[bytes]:
        for text in (*(text for _, text in TEXTS.values()), RDML, ROTOR_GENE):
            yield b"\0" + text.encode()
        frame = pl.DataFrame({"gene": ["TP53", "ACTB"], "s1": [12.5, None], "s2": [3, 4]})
        for write in (frame.write_parquet, frame.write_ipc, frame.write_excel):
            buffer = io.BytesIO()
            write(buffer)
            yield b"\0" + buffer.getvalue()

    def mutate(self, data: bytes, chance: Random) -> bytes:
        if chance.random() < 0.1:
            return bytes([chance.randrange(len(self._WAYS))]) + data[1:]
        return data[:1] + mutate_table(data[1:], chance)

    def run(self, data: bytes) -> None:
        pack, options = self._WAYS[sum(data[:1]) % len(self._WAYS)]
        self.path.write_bytes(pack(data[1:]))
        _use(Inputs({"a": Platform(self.path, **options)}, platforms_needed=1))


def _small_result(sheet: pl.DataFrame | None = None) -> Analysis:
    """Of the samples S1 to S12."""
    cohort = fastcal.simulate(genes=200, samples=12, qpcr_genes=100)
    return analysis_of(
        fastcal.calibrate(cohort.platforms, samples=cohort.samples if sheet is None else sheet)
    )


class Sheet:
    """The sample sheet of a calibration or a test, or as the first byte says, another small table."""

    _ROLES = ("sheet", "labs", "sheet", "mapping", "lengths", "covariates", "plate_layout", "batch", "test")
    _TABLES = (
        "Well,Sample,Target,Ct\nA1,r1,TP53,20\nA2,r1,ACTB,15\nA3,r-2,TP53,21\nA4,r-2,ACTB,16\n",
        "gene,r1,r.2,Start,TCGA-AA-0001-01A\nTP53,5,6,1,2\nACTB,70,0,3,4\n1,5,6,7,8\n2,1,2,3,4\nt1,9,9,9,9\n",
    )
    _SEEDS = (
        (0, "column,sample\nr1,s1\nr-2,s2\n"),
        (0, "column\tsample\tgroup\nr1\ts1\tx\nR-2\ts1\ty\nTCGA-AA-0001\ts3\tX\nStart\ts4\tNA\n"),
        (
            1,
            "file;column;sample;scale;library_size;site\na;r1;s1;ct;;p\nb.csv;r1;s1;counts;1,5e6;p\nb;r.2;s1;;;q\n",
        ),
        *(
            (3, text)
            for text in (
                "from,to\n1,MYC\n",
                GPL.replace("!Platform_sample_id = GSM1\n", "").replace('"', ""),
                ASSIGNMENTS,
                ANNOTATION,
                GTF,
            )
        ),
        *((4, text) for text in ("gene,length\nTP53,2500\nactb,1800\n", GTF)),
        (5, "gene,length,gc\nTP53,11,0.5\nACTB,10,0.6\n1,9,0.3\n2,8,0.4\n"),
        (0, "Run,Sample Name,arm\nr1,r1,a\nr.2,r-2,b\nSRR3,r1,a\n"),
        (0, '"","age"\n"r1",30\n"r-2",41\n'),
        (0, "#Name\tKind\n#1\t1\nPATIENT_ID\tSAMPLE_ID\nTCGA-AA-0001\tr1\nP2\tbam/r-2.bam\n"),
        (7, ",r1,r-2\nplate,1,2\nsex,f,m\n"),
        (7, '!Series_title\t"x"\n!Sample_title\tr1\tr-2\n!Sample_characteristics_ch1\tplate: 1\tplate: 2\n'),
        (7, "^SAMPLE = r1\n!Sample_characteristics_ch1 = plate: 1\n^SAMPLE = r-2\n!Sample_plate = 2\n"),
        (8, "id,Group,dose\n" + "".join(f"S{n},{'ab'[n % 2]},{n / 4}\n" for n in range(1, 13))),
        (8, "name\tFactor Value[group]\tdose\nS1\ta\t1\nS2\ta\t2\nS3\tb\t3\nS4\tb\t1\nS5\tunknown\t-9\n"),
        (8, ";S1;S2;S3;S4;S5\ngroup;a;a;b;b;b\ndose;0,5;1;2;3;4\n"),
        (6, "well,gene,sample\nA01,TP53,r1\nA2,ACTB,r1\n"),
    )

    def __init__(self, folder: Path) -> None:
        self.path, self.wells, self.counts = folder / "small", folder / "a.csv", folder / "b.csv"
        for path, text in zip((self.wells, self.counts), self._TABLES, strict=True):
            path.write_text(text)
        self.result = _small_result()

    def seeds(self) -> Iterator[bytes]:
        return (bytes([role]) + text.encode() for role, text in self._SEEDS)

    def mutate(self, data: bytes, chance: Random) -> bytes:
        return data[:1] + mutate_table(data[1:], chance)

    def run(self, data: bytes) -> None:
        role = self._ROLES[sum(data[:1]) % len(self._ROLES)]
        self.path.write_bytes(data[1:])

        if role == "test":
            choice = dispatch.Choice(Thresholds(0.05, 1), by="group", adjust=["dose"], sheet=self.path)
            dispatch.one_comparison(self.result, "a", "rest", choice, 1)
            return

        def path_if(*roles: str) -> Path | None:
            return self.path if role in roles else None

        platforms = {
            "a": Platform(self.wells, plate_layout=path_if("plate_layout")),
            "b": Platform(
                self.counts, scale="counts", mapping=path_if("mapping"), lengths=path_if("lengths")
            ),
        }
        sheet, covariates = path_if("sheet", "labs", "batch"), path_if("covariates")
        batch = "plate" if role == "batch" else None
        _use(Inputs(platforms, sheet, covariates, labs=role == "labs", platforms_needed=2, batch=batch))


class Formula:
    """A design, and on further lines a term and a contrast. The model is built, and not fitted."""

    _SEEDS = (
        "~ arm + log(dose + 1)",
        "~ 0 + arm * age\narm:age",
        "~ (sex + arm + age)^2 - sex:age\nsex",
        "~ ns(age, df=3) + C(batch) + `cell type`\nage",
        "~ sex / poly(age, 2) + I(dose^2 / 3)",
        "~ sex + arm\n\n(arm[a] + arm[T.b]) / 2 - arm[c], arm[b] - arm[a]",
    )
    _WORDS = re.compile(r"\w+|\W")
    _OTHERS = ("sample", "id", "scale(", "sqrt(", "999999", "1e308", "0.0", "**", "|", "~", "=", "-1", ".")

    def __init__(self, folder: Path) -> None:
        number = pl.int_range(12)
        sheet = pl.select(
            sample=pl.format("S{}", number + 1),
            arm=(number % 3).replace_strict([0, 1, 2], list("abc")),
            sex=number < 6,
            age=30 + number * 7 % 12,
            dose=number // 3,
            batch=number % 2,
            id=number,
        )
        self.result = _small_result(sheet.with_columns((number % 4 < 2).alias("cell type")))
        self.words = [*self._WORDS.findall(" ".join(self._SEEDS)), *self._OTHERS]

    def seeds(self) -> Iterator[bytes]:
        return map(str.encode, self._SEEDS)

    def mutate(self, data: bytes, chance: Random) -> bytes:
        words = self._WORDS.findall(data.decode(errors="replace"))
        start = chance.randrange(len(words) + 1)
        span = slice(start, start + chance.randrange(6))
        words[span] = chance.choice(
            [[], [chance.choice(self.words)], words[span] * chance.choice([2, 3, 30, 1000])]
        )
        return "".join(words).encode()

    def run(self, data: bytes) -> None:
        design, term, contrast = (data.decode(errors="replace") + "\n\n").split("\n")[:3]
        choice = dispatch.Choice(Thresholds(0.05, 1), design=design, regression=True)
        dispatch.one_regression(self.result, term or None, contrast or None, choice, 1)


class Signatures:
    """A file of signatures, scored on a small result. The first byte chooses a GMT file or a table."""

    _SEEDS = (
        "\0up\tsome text\t{0}\t{1}\tTP53\ndown\t\t{1}\n",
        "\1signature,gene,weight\nup,{0},1\nup,{1},-0.5\ndown,{1},2e-3\n",
        "\1gs_name\tgene_symbol\nup\t{0}\nup\tTP53\n",
    )

    def __init__(self, folder: Path) -> None:
        self.paths = folder / "signatures.gmt", folder / "signatures.txt"
        cohort = fastcal.simulate(genes=200, samples=14, qpcr_genes=100, bridge_samples=8)
        self.result = fastcal.calibrate(cohort.platforms, model="cohort", reference="rnaseq")
        self._genes = cohort.platforms["rnaseq"]["gene"][:2]

    def seeds(self) -> Iterator[bytes]:
        return (seed.format(*self._genes).encode() for seed in self._SEEDS)

    def mutate(self, data: bytes, chance: Random) -> bytes:
        return data[:1] + mutate_table(data[1:], chance)

    def run(self, data: bytes) -> None:
        (path := self.paths[sum(data[:1]) % 2]).write_bytes(data[1:])
        self.result.score(path)


class Manifest:
    """The manifest of a stored result. The first byte chooses the result: format 1 or today's, by model."""

    def __init__(self, folder: Path) -> None:
        self.results = []
        for released in sorted((Path(__file__).parents[1] / "tests/store/formats/v1").iterdir()):
            self.results.append(shutil.copytree(released, folder / f"v1-{released.name}"))
        cohort = fastcal.simulate(genes=200, samples=8, qpcr_genes=100, out=folder / "inputs")
        for model in ("linear", "cohort"):
            fastcal.calibrate(cohort.platforms, samples=cohort.samples, model=model, out=folder / model)
            self.results.append(folder / model)
        self._new = pl.read_parquet(cohort.platforms["rnaseq"])[:, :2]
        self._seeds = [
            bytes([place]) + json.dumps(json.loads((result / "manifest.json").read_text())).encode()
            for place, result in enumerate(self.results)
        ]
        # The first use compiles kernels, which must not count as a hang.
        for seed in self._seeds:
            self.run(seed)

    def seeds(self) -> Iterator[bytes]:
        return iter(self._seeds)

    def mutate(self, data: bytes, chance: Random) -> bytes | None:
        changed = mutate_json(data[1:], chance)
        return changed and data[:1] + changed

    def run(self, data: bytes) -> None:
        folder = self.results[sum(data[:1]) % len(self.results)]
        (folder / "manifest.json").write_bytes(signed(data[1:]))
        result = fastcal.load(folder)
        first, second, *_ = result.samples["sample"]
        uses = (
            result.summary,
            result.verify,
            result.methods,
            result.levels,
            lambda: (result.parameters, result.terms, result.notes, result.scan().collect()),
            lambda: (repr(result), result.gene_sets(), result.gene_parameters),
            lambda: result.export(folder.with_name("levels.tsv"), overwrite=True),
            lambda: fastcal.calibrate({"rnaseq": self._new}, using=result),
            lambda: result.compare(first, second, platform="rnaseq"),
        )
        for use in uses:
            with suppress(FastcalError):
                use()


def signed(content: bytes) -> bytes:
    """With a true checksum, or no change of a manifest would get past it."""
    start, label, rest = content.partition(b'"checksum": "')
    end = rest[rest.find(b'"') :]
    return start + label + checksum_of(start + label + end).encode() + end if label else content


TARGETS = {
    "readers": Readers,
    "sheet": Sheet,
    "formula": Formula,
    "signatures": Signatures,
    "manifest": Manifest,
}
