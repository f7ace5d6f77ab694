"""The words with which tools and people head columns: annotation, summaries, samples and measures."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache, wraps

from fastcal.readers.names import ID_HEADERS, key

# Words that describe a gene or a probe.
_ABOUT_GENES = """
    id ids identifier name names symbol symbols alias aliases synonym synonyms accession accessions gbacc
    entrez entrezgene ensembl refseq unigene uniprot hgnc mgi taxid taxon taxonomy species organism
    description desc definition title annotation product function pathway ontology remark remarks comment
    comments note notes type biotype class category source version sequence gweight index rownames
    chr chrom chromosome seqname seqnames contig scaffold start end stop strand locus location position
    coordinate coordinates cytoband tss length lengths len width size gc exon exons intron introns
    transcripts isoforms probes coord coords begin omim locuslink gi copies amplicon efficiency bases uid
    transcriptcount controltype featurenum spotnum"""
# Words that sum up the samples or test them.
_ABOUT_SAMPLES = """
    mean means avg ave average median stdev stddev stderr deviation variance dispersion minimum maximum sum
    sums iqr rank score stat statistic threshold detected flags coverage amean ttest dfresidual rowvars
    rowsds"""
# Words that go with those, and say nothing by themselves.
_FILLERS = """
    gene genes transcript tx probe feature target cds utr utrs protein mrna genomic genome exonic coding ncbi
    ucsc hugo go gb ns ilmn hg19 hg38 grch37 grch38 mm9 mm10 mm39 eff effective merged union nearest ref
    short code content percent percentage pct perc fraction n no num number nr of and in per above across all
    including formerly row rows base overall total min max standard sample samples count counts expr
    expression signal value log log2 tpm fpkm rpkm cpm positive analyte support level array address pos
    acc band bp kb flag mappable"""
# Words that head annotation and also name samples: total RNA, a standard diet, the gene MAX.
_EITHER = """
    total min max sd se sem std cv var mad range pos level phase frame weight ratio fc day time timepoint
    dose age batch rep replicate run lane plate row col column block spot cluster module
    band bp kb flag tm"""
# Whole names that are annotation's more often than not, but that a drug, a gene or a stage may have too.
_SHARED_WITH_SAMPLES = """
    len stat rank source score class type product function pathway size index position location species
    mean median average minimum maximum sum threshold detected start end stop gc gi begin"""
# Words with which people name their samples, and which no gene has.
_OF_SAMPLES = """
    wt ko kd oe ctrl ctl control treated untreated treatment mock vehicle veh dmso sham wildtype mutant rep
    replicate sample patient donor subject mouse tumor tumour normal healthy baseline day liver brain heart
    kidney lung spleen muscle blood colon skin leaf root"""
# What a table with samples as rows says about each sample, beside its genes.
_CONDITIONS = (
    "time timepoint day week hour hours visit dose group condition treatment tissue celltype genotype"
)
_COVARIATES = f"""{_CONDITIONS}
    age sex gender batch rep replicate biorep techrep rin run lane plate well weight bmi stage grade status
    purity librarysize libsize patient subject donor individual animal mouse rat pmi passage"""
# Genes of the fruit fly, which may well head a table.
_COVARIATES_AND_GENES = ("rin", "run")

_SUMMARY_OF_UNIT = re.compile(r"(?:min|max|total|sd|var|cv)(?:counts?|reads|expr|expression|value|tpm|fpkm)")
_TEST_WORDS = r"p ?val(?:ue)?s?|q ?val(?:ue)?s?|p ?adj|adj ?p|fdr|lfc ?se|detection"
_CHANGE_WORDS = r"log ?2? ?(?:fc|ratio)|(?:log ?2? ?)?fold ?change|lfc"
# What pandas calls an index that has no name, once it has been saved as a column.
_INDEX = re.compile(r"__index_level|Unnamed: 0\b")
_NUMBER = re.compile(r"\d+")
_SERIAL = re.compile(r"\d{3,}")
# A longer name is a sentence or a path, and is not worth the search.
_LONGEST_NAME = 80

# Units of expression in order of preference, each with the scale that it states.
_UNITS: dict[str, str | None] = {
    "tpm": "linear",
    "fpkm|rpkm": "linear",
    "cpm|rpm": "linear",
    "counts?|reads|readcounts?|unstranded": "counts",
    "signal|intensity|fluorescence|expression|exprs?|values?|abundance": None,
}
_UNIT = "|".join(_UNITS)
_QUALIFIER = (
    r"avg|average|mean|median|raw|norm(?:ali[sz]ed)?|log(?:2|10)?|[gr]?processed|expected|est|num|rma|mas5"
    r"|[gr]?(?:total|unique)(?:gene|exon)|chp|affymetrix|agilent|illumina"
)
_EXPRESSION = re.compile(rf"(?:{_QUALIFIER}){{0,2}}(?:{_UNIT}){{1,2}}(?:{_QUALIFIER})?")
_QUALITY = re.compile(
    r"(?:mas5|chp|affymetrix)?(?:(?:detection|det)?pval(?:ue)?s?|detection(?:p|score|call)?|(?:abs)?calls?)"
    r"|(?:present|pa)calls?|dabg|zscore|rank"
    r"|(?:bead|array)?(?:stdd?ev|stderr|error|standarderror)|(?:avg)?(?:n|no|num)?(?:of)?beads|narrays"
    r"|bead(?:count|num)s?|(?:min|max)signal|coverage|background|noise|snr|quality|qval(?:ue)?|fdr|padj"
    rf"|flags?|status|(?:conf|(?:{_UNIT})conf)(?:lo|hi|low|high)|(?:{_UNIT})(?:lower|upper)|statpairs(?:used)?"
    r"|[gr]is(?:wellabovebg|saturated|posandsignif)|signallogratio"
)
_CT = re.compile(r"(?:mean|avg|average)?(?:delta|d){0,2}c[tqp](?:mean|avg|average)?")
_PROCESSING = re.compile(r"raw|normali[sz]ed|rma|vst|rlog")
# These also name groups: CT for control, SD for a standard diet. They count only if the values agree.
_SHORT_EXPRESSION = re.compile(
    r"mean|avg|average|median|norm|log2|level|estimate|(?:mean|avg)?c[tq](?:mean|avg)?|(?:delta|d){1,2}c[tq]|rq"
)
_SHORT_QUALITY = re.compile(r"(?:c[tq])?(?:sd|se|sem|std|stddev)|cv|cov|p|bg|n|var|weight|tm|z")


def words_of(name: str) -> list[str]:
    """The lower-case words of a name, which punctuation and the capitals of camelCase part."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def family_of(name: str) -> str:
    """A name without its numbers, which is the same for WT_1 and WT_2."""
    return _NUMBER.sub("#", name)


def is_numbered(name: str) -> bool:
    return any(map(str.isdecimal, name))


def without_serial(name: str) -> str:
    """One name for all that differ only in a long number, so that thousands of samples are judged at once."""
    return _SERIAL.sub("000", name)


def _judged_once(judge: Callable[[str], bool]) -> Callable[[str], bool]:
    remembered = lru_cache(maxsize=4096)(judge)
    return wraps(judge)(lambda name: remembered(without_serial(name)))


@_judged_once
def describes_genes(name: str) -> bool:
    """Whether a name is made wholly of annotation's words, as `Gene start (bp)` and `txLength` are."""
    return key(name) in ID_HEADERS or bool(_INDEX.match(name)) or _is_made_of(name, _ABOUT_GENES)


@_judged_once
def describes_samples(name: str) -> bool:
    """Whether a name is that of a summary, such as `baseMean`, or holds a test's, such as `padj_a_vs_b`."""
    return (
        _is_made_of(name, _ABOUT_SAMPLES)
        or _SUMMARY_OF_UNIT.fullmatch(key(name)) is not None
        or _holds(name, f"{_TEST_WORDS}|{_CHANGE_WORDS}")
    )


def is_test(name: str) -> bool:
    return _holds(name, _TEST_WORDS)


def statistics_of_tests(names: Sequence[str]) -> set[str]:
    """The short names among the results of limma, edgeR or Seurat, which alone might name samples."""
    has_tests = not {"t", "logCPM", "pct.1"}.isdisjoint(names) and any(map(is_test, names))
    return {"t", "B", "F", "LR", "logCPM", "pct.1", "pct.2"} if has_tests else set()


def may_name_sample(name: str) -> bool:
    """Whether a name of annotation's is one that a sample may have too."""
    return key(name) in _set_of(_SHARED_WITH_SAMPLES)


def has_sample_words(name: str) -> bool:
    """Whether a name holds a word such as `WT`, `control` or `liver`."""
    return not _set_of(_OF_SAMPLES).isdisjoint(words_of(_NUMBER.sub(" ", name))) and key(name) != "wt1"


def is_covariate(name: str) -> bool:
    return key(name) in _set_of(_COVARIATES)


def is_condition(name: str) -> bool:
    """Whether a name is that of something that sets one subject's samples apart, such as time."""
    return key(name) in _set_of(_CONDITIONS)


def labels_samples(name: str) -> bool:
    """Whether a row of this name may say something of each sample."""
    return is_covariate(name) and key(name) not in _COVARIATES_AND_GENES


def annotation_words(name: str) -> set[str]:
    """The words of a name that may be annotation's."""
    return set(words_of(name)) & _set_of(f"{_ABOUT_GENES} {_ABOUT_SAMPLES} {_EITHER}")


def _is_made_of(name: str, telling: str) -> bool:
    return len(name) <= _LONGEST_NAME and _phrase(telling).fullmatch(key(name)) is not None


def _holds(name: str, pattern: str) -> bool:
    return re.search(rf"\b(?:{pattern})\d*\b", " ".join(words_of(name))) is not None


@cache
def _phrase(telling: str) -> re.Pattern[str]:
    """Matches words run together, at least one of which is `telling`."""
    filler, told = "|".join(_FILLERS.split()), "|".join(telling.split())
    return re.compile(rf"(?:{filler}){{0,4}}(?:{told})(?:{filler}|{told}){{0,6}}")


@cache
def _set_of(words: str) -> frozenset[str]:
    return frozenset(words.split())


def is_measure(name: str) -> bool:
    return _matches(name, _EXPRESSION, _QUALITY, _PROCESSING, _SHORT_EXPRESSION, _SHORT_QUALITY)


def is_surely_measure(name: str) -> bool:
    """Whether a name is that of a measure, and not also of a group of samples."""
    return _matches(name, _EXPRESSION, _QUALITY, _PROCESSING)


def may_name_group(name: str) -> bool:
    """Whether a short measure is as often a control, a normal tissue or a parent."""
    return name in ("CT", "N", "P")


def is_expression(name: str) -> bool:
    return _matches(name, _EXPRESSION)


def is_quality(name: str) -> bool:
    return _matches(name, _QUALITY, _SHORT_QUALITY)


def is_ct(name: str) -> bool:
    """Whether a name is that of Ct values, their differences, or two to the power of those."""
    return _CT.fullmatch(key(name).removeprefix("2")) is not None


def follows_ct(name: str) -> bool:
    """Whether a name is that of a figure that qPCR software gives beside a Ct."""
    return re.fullmatch(r"(?:delta|d){1,2}c[tq]|rq|tm", key(name)) is not None


def is_unit(name: str) -> bool:
    """Whether a measure is one such as FPKM, which states its scale."""
    return is_expression(name) and scale_of(name) is not None


def units_in(name: str) -> frozenset[str]:
    """The units that stand as words in a name."""
    words = words_of(name)
    stating = (unit for unit, scale in _UNITS.items() if scale)
    return frozenset(unit for unit in stating if any(re.fullmatch(unit, word) for word in words))


def scale_of(measure: str) -> str | None:
    """The scale that a measure's name states, if it does."""
    name = key(measure)
    if is_ct(measure):
        # Minus delta Ct already runs the way that expression does.
        is_negated = measure.startswith(("-", "\N{MINUS SIGN}", "\N{EN DASH}"))
        return "linear" if measure.startswith("2") else "log2" if is_negated else "ct"
    if "log" in name or "rma" in name.replace("normal", ""):
        return None
    if name.endswith("avgsignal"):
        return "linear"
    scale = next((scale for unit, scale in _UNITS.items() if re.search(unit, name)), None)
    return "linear" if scale == "counts" and "norm" in name else scale


def preferred(measures: Iterable[str]) -> str | None:
    """The measure of expression that users of such a table expect, unless several have equal claim."""
    ranks = {measure: rank for measure in measures if (rank := _rank(measure.rpartition(":")[2]))}
    best = [measure for measure, rank in ranks.items() if rank == min(ranks.values())]
    # A bare "value" beside TPM may be anything.
    mixed = len({unit == len(_UNITS) - 1 for unit, _ in ranks.values() if unit < len(_UNITS)}) > 1
    return best[0] if len(best) == 1 and not mixed else None


def _rank(measure: str) -> tuple[int, int] | None:
    """The place of a measure's unit, and then normalised values before plain ones before raw ones."""
    if is_quality(measure) or not is_measure(measure):
        return None
    name = key(measure)
    unit = next((place for place, unit in enumerate(_UNITS) if re.search(unit, name)), len(_UNITS))
    return unit, 0 if re.search("norm|processed", name) else 2 if "raw" in name else 1


def _matches(name: str, *kinds: re.Pattern[str]) -> bool:
    plain = key(name)
    return any(kind.fullmatch(plain) for kind in kinds)
