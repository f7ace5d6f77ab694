"""The report as one HTML page that needs nothing else."""

from dataclasses import dataclass

from jinja2 import Environment, PackageLoader, StrictUndefined, Template
from markupsafe import Markup

from fastcal.core.mentions import MENTION, in_callers_terms
from fastcal.core.progress import stage, track
from fastcal.diagnostics.findings import all_findings
from fastcal.diagnostics.genes import failed_probes, least_reliable
from fastcal.diagnostics.identity.check import identity_of
from fastcal.diagnostics.joins import batch_offsets, cohort_observer, detectable_changes
from fastcal.diagnostics.tables import bridge_sizes, typical_coefficients
from fastcal.engine.analysis import Analysis
from fastcal.report import cells
from fastcal.report.advice import advise
from fastcal.report.content import Content, Wishes, gather
from fastcal.report.drawing.canvas import as_data_url, strips
from fastcal.report.drawing.figures import draw_all
from fastcal.report.identities import verdict
from fastcal.report.methods import methods_paragraph
from fastcal.report.normalisation import normalisation_rule, other_notes, shift_notes
from fastcal.report.other_models import choice_line
from fastcal.report.provenance import provenance
from fastcal.report.steps import call_of
from fastcal.report.wording import describe, listing, note_lines
from fastcal.translation.predictor import LEAST_BRIDGE
from fastcal.version import __version__


@dataclass(frozen=True)
class _Image:
    url: str
    strips: int


def render(analysis: Analysis, wishes: Wishes, threads: int | None) -> str:
    with stage("Examining the result"):
        content, findings = gather(analysis, wishes, threads), all_findings(analysis, threads)
    identity, advice = identity_of(analysis, threads), advise(analysis, findings)
    figures = list(draw_all(content))
    images = {
        name: _Image(as_data_url(figure), strips(figure))
        for name, figure in track(figures, "Drawing", len(figures), "figures")
    }
    across, ratings = analysis.model.gene_terms is not None, cells.rating_cells(analysis)
    observer = cohort_observer(analysis) if len(analysis.stored.calibrated) > 1 else None
    offsets = cells.offset_cells(batch_offsets(analysis))
    detectable = observer and cells.detectable_cells(detectable_changes(analysis, observer))
    return _template().render(
        version=__version__,
        manifest=analysis.stored.manifest,
        design=analysis.design,
        n_calibrated=len(analysis.stored.calibrated),
        choice=choice_line(analysis),
        sections=_sections(
            content,
            has_identity=bool(identity.pairs),
            has_joins=bool(offsets or detectable),
            has_shifts=observer is not None,
        ),
        has_bridge=max(bridge_sizes(analysis)) >= LEAST_BRIDGE,
        offset_table=offsets,
        detectable_table=detectable,
        normalisation_rule=normalisation_rule(analysis),
        shift_lines=note_lines(shift_notes(analysis, observer)),
        step=advice.step,
        call=advice.step and call_of(analysis, advice.step),
        findings=[
            (one.kind, describe(one), remark) for one, remark in zip(findings, advice.remarks, strict=True)
        ],
        notes=note_lines(other_notes(analysis)),
        flag_table=cells.flag_cells(analysis),
        content=content,
        asked=wishes.samples,
        images=images,
        across_samples=across,
        provenance=provenance(content.origin),
        methods=methods_paragraph(analysis, content.origin),
        identity_verdict=verdict(identity),
        mismatches=cells.mismatch_cells(identity),
        noise=cells.NOISE,
        reliability=" ".join(cells.rating_key(analysis, ratings)),
        ratings=ratings if ratings and len(ratings.header) > 1 else None,
        gene_tables=_gene_tables(content),
        coefficients=typical_coefficients(analysis.stored).rows() if analysis.design.covariates else [],
        sample_table=cells.sample_cells(
            content.samples, content.parameters, content.labels, own_fits=not across
        ),
    )


def _template() -> Template:
    templates = Environment(
        loader=PackageLoader("fastcal.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters.update(
        count="{:,}".format,
        percent=cells.percent,
        number=cells.number,
        noise=cells.noise_of,
        with_code=_with_code,
        listing=listing,
    )
    return templates.get_template("page.html")


def _sections(
    content: Content, *, has_identity: bool, has_joins: bool, has_shifts: bool
) -> list[tuple[str, str]]:
    """The template and the title of each one that has something to show."""
    cohort = content.cohort
    sections = [
        ("comparison", "Comparison", content.comparison is not None),
        ("cohort", "Before and after", cohort.components is not None),
        ("joins", "Batches and bridges", has_joins),
        ("normalisation", "Normalisation", has_shifts),
        ("identity", "Labels", has_identity),
        ("platforms", "Platforms", True),
        ("genes", "Genes", bool(cohort.genes) or cohort.reliabilities is not None),
        ("samples", "Samples", True),
        ("inputs", "Inputs", True),
    ]
    return [(name, title) for name, title, shown in sections if shown]


def _gene_tables(content: Content) -> dict[str, cells.Cells]:
    if (rated := content.cohort.reliabilities) is None:
        return {}
    genes = {"least_reliable": least_reliable(rated), "failed": failed_probes(rated)}
    return {
        name: cells.reliability_cells(rated, own, content.labels) for name, own in genes.items() if len(own)
    }


def _with_code(text: object) -> Markup:
    """A message, with the options and calls that it mentions set as code."""
    pieces = MENTION.split(in_callers_terms(str(text)))
    return Markup("").join(
        Markup("<code>{}</code>").format(piece) if place % 2 else piece for place, piece in enumerate(pieces)
    )
