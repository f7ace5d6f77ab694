"""What the names in a table's margins look like, and which of them people would take for the same."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

from fastcal.core.errors import encodable
from fastcal.core.notes import Note, listed

_DELTA_OF_CT = re.compile(r"[\N{GREEK SMALL LETTER DELTA}\N{INCREMENT}](?=\W*\w?\W*c[tqp])")
_PUNCTUATION = re.compile(r"[\W_]+")
# Unicode's category of what takes no room: zero-width spaces, soft hyphens, marks of direction.
_INVISIBLE = "Cf"
_HYPHENS = "\N{HYPHEN}\N{NON-BREAKING HYPHEN}"
# Unicode counts these as forms of plain digits too, but a dose of 10 squared is not one of 102.
_MEANINGFUL_FORMS = ("<super>", "<sub>", "<fraction>")


def key(name: str) -> str:
    """A header without its case, spaces and punctuation."""
    lower = name.casefold()
    return _PUNCTUATION.sub("", lower if lower.isascii() else _DELTA_OF_CT.sub("delta", lower))


def canonical(name: str) -> str:
    """One spelling for names that look the same: composed accents, plain letters and single spaces."""
    if not name.isascii():
        visible = "".join(map(_plain, name))
        name = unicodedata.normalize("NFC", visible) if visible.strip() else name
    return " ".join(name.split())


def _plain(character: str) -> str:
    """A full-width letter, a ligature or the micro sign as the letters that it shows."""
    if unicodedata.category(character) == _INVISIBLE:
        return ""
    if character in _HYPHENS:
        return "-"
    if unicodedata.decomposition(character).startswith(_MEANINGFUL_FORMS):
        return character
    return unicodedata.normalize("NFKC", character)


def find(header: Sequence[str], keys: Iterable[str]) -> int | None:
    """The column of the first of `keys` that the header has."""
    present = [key(name) for name in header]
    return next((present.index(wanted) for wanted in keys if wanted in present), None)


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


GENE_HEADERS = _words(
    """gene genes geneid geneids genesymbol genename symbol hugosymbol hgncsymbol ensembl ensemblid
    ensemblgeneid ensemblgene entrez entrezid entrezgeneid entrezgene refseq refseqid probe probeid probeset
    probesetid probename idref feature featureid transcript transcriptid txid testid trackingid target
    targetid targetname assay assayid detector detectorname mirna mirnaid"""
)
ID_HEADERS = (*GENE_HEADERS, "id", "name", "indexlevel0", "rownames", "index")
SAMPLE_HEADERS = _words(
    """sample samplename sampleid samples patient patientid depmapid modelid cellline barcode samplebarcode"""
)

_MONTH = "(?:jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz])"
# The hyphen tells a date such as Sep-02 from a symbol such as SEPT2 or DEC1.
DATE = re.compile(
    rf"(?i)\d{{1,2}}[-/. ]+{_MONTH}[a-z]?\.?(?:[-/ ]\d{{2,4}})?|{_MONTH}[-/ ]\d{{2}}"
    r"|\d{4}-\d\d-\d\d(?:[ T]00:00:00)?|\d{1,2}[/.]\d{1,2}[/.]\d{2,4}"
)

_KINDS = {
    "Ensembl gene ids": r"ENS[A-Z]*G\d{6,}.*",
    "Ensembl transcript ids": r"ENS[A-Z]*T\d{6,}.*",
    "RefSeq transcript ids": r"[NX][MR]_\d+.*",
    "Affymetrix probe sets": r".+_(?:at|st)",
    "Illumina probes": r"ILMN_\d+",
    "Agilent probes": r"A_\d+_P\d+",
    "TaqMan assays": r"[A-Z][a-z]\d{8}_[a-zA-Z]\w",
    "symbols with ids": r"\S+ \(\w+\)|[^|]+\|\d+",
    "numbers (Entrez ids or assay numbers)": r"\d+",
    "sample names": r"(?i:TCGA-\w\w-.+|GTEX-.+|GSM\d+|[SED]R[RX]\d+|ACH-\d+|(?:sample|patient)[-_ .]?\d+)",
    "gene symbols": r"[A-Za-z0-9][\w.@/-]*",
}
_SURELY_GENES = tuple(_KINDS)[:8]
_FAMILIAR_GENES = frozenset(_words("ACTB GAPDH TP53 B2M EGFR MYC KRAS A1BG A2M HPRT1 BRCA1 IL6 TBP PTEN"))
# References and markers that qPCR studies often assay. Some also name knockouts, so they only hint.
_ASSAYED_GENES = _FAMILIAR_GENES | frozenset(
    _words(
        """18S RN18S RNA18S ACTIN BACTIN CMYC HPRT GUSB PPIA RPLP0 RPL13A RPL19 RPL32 RPS18 SDHA UBC YWHAZ
        PGK1 TFRC HMBS EEF1A1 TUBB FOS JUN ARC EGR1 BDNF TNF TNFA IL1B IL2 IL4 IL8 IL10 IL17A IFNG IFNB1 TGFB1
        CCL2 CCL5 CXCL1 CXCL2 CXCL8 CXCL10 NOS2 PTGS2 VEGFA HIF1A CDKN1A CCND1 BAX BCL2 CASP3 MKI67 CDH1
        VIM COL1A1 ACTA2 MMP9 SOX2 NANOG POU5F1 OCT4 PAX6 GFAP ESR1 ERBB2 PPARG ALB HMOX1 CD4 CD68 FOXP3"""
    )
)


def names_genes(header: str) -> bool:
    return key(header) in GENE_HEADERS


def names_transcripts(header: str) -> bool:
    return key(header).startswith(("transcript", "tx"))


def kind_of(names: Sequence[str]) -> str:
    """The commonest kind of identifier among `names`, in words."""
    kinds = Counter(
        next(
            (kind for kind, pattern in _KINDS.items() if re.fullmatch(pattern, name)), "names of unknown kind"
        )
        for name in names[:: len(names) // 100 + 1]
    )
    return kinds.most_common(1)[0][0] if kinds else "no identifiers"


def look_like_genes(names: Sequence[str]) -> bool:
    return kind_of(names) in _SURELY_GENES or len(_FAMILIAR_GENES.intersection(map(str.upper, names))) >= 2


def count_assayed_genes(names: Sequence[str]) -> int:
    return len(_ASSAYED_GENES.intersection(key(name).upper() for name in names))


def look_like_samples(names: Sequence[str]) -> bool:
    return kind_of(names) == "sample names"


_GENERIC_FILES = ("quant", "abundance", "readspergene", "counts", "")
_TOOL_SUFFIXES = re.compile(
    r"(?i)(?:\.(?:gz|bz2|xz|tsv|csv|txt|tab|sf|out|results|genes|isoforms|counts?|htseq|xlsx|parquet|rna_seq"
    r"|augmented_star_gene_counts|rcc|gpr|gtf|fpkm_tracking)|[._]?(?:ReadsPerGene|gene[._]abund(?:ances?)?"
    r"|(?:genes|isoforms)\.fpkm_tracking|transcripts\.gtf|t_data\.ctab))+$"
)


def sample_of_file(path: Path) -> str:
    """The sample that a one-sample file stands for: its name, or its folder's if the name is a tool's."""
    stem, folder = _TOOL_SUFFIXES.sub("", path.name), path.absolute().parent.name
    return encodable(folder if stem.casefold() in _GENERIC_FILES and folder else stem or path.name)


def folded(name: str) -> str:
    """A name without its letter case, Unicode form and kinds of space."""
    return canonical(name).lower()


def twins(names: Iterable[str], form: Callable[[str], str]) -> dict[str, list[str]]:
    """Each form that is written in more than one way, with those ways."""
    by_form: dict[str, list[str]] = {}
    for name in dict.fromkeys(names):
        by_form.setdefault(form(name), []).append(name)
    return {shared: spellings for shared, spellings in by_form.items() if len(spellings) > 1}


def one_spelling(names: Iterable[str], what: str) -> tuple[dict[str, str], list[Note]]:
    """A new spelling for the names that differ from another only by Unicode form or the kind of space."""
    found = twins(names, canonical)
    respelled = {name: shared for shared, spellings in found.items() for name in spellings}
    text = f"{what} written with different Unicode forms or spaces, each taken as one name"
    return respelled, listed("lookalike_names", found, text)


def case_warning(names: Iterable[str], what: str) -> list[Note]:
    """A warning of names that differ only in letter case, which may or may not be one thing."""
    found = twins(map(canonical, names), str.lower)
    text = f"{what} that differ only in letter case, kept apart (spell them alike if they are the same)"
    return listed("case_twins", (" / ".join(spellings) for spellings in found.values()), text, warning=True)


def spelled_alike(tables: Sequence[Collection[str]], form: Callable[[str], str]) -> dict[str, str]:
    """A new spelling for the names of one form, where no table has two of them.

    The first table's spelling wins. The order of the other tables does not matter.
    """
    unclear = {shared for names in tables for shared in twins(names, form)}
    first, counts = set(tables[0]), Counter(name for names in tables for name in set(names))
    respelled: dict[str, str] = {}
    for shared, spellings in twins(counts, form).items():
        if shared not in unclear:
            chosen = min(spellings, key=lambda name: (name not in first, -counts[name], name))
            respelled |= {name: chosen for name in spellings if name != chosen}
    return respelled
