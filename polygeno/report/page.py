"""`polygeno report`: one self-contained page on the quality of a run."""

import os
from collections.abc import Iterable
from contextlib import closing
from importlib.resources import files
from string import Template

import numpy as np

from polygeno.core.errors import OptionError, PolygenoError
from polygeno.core.version import __version__
from polygeno.files.output import text_output
from polygeno.report.array_statistics import ArrayStatistics
from polygeno.report.charts import SampleCharts, site_histograms
from polygeno.report.diversity import DiversityTable, diversity_section
from polygeno.report.genotype_plot import genotype_figure
from polygeno.report.groups import sample_groups
from polygeno.report.maps import Maps, homolog_figure, map_figure
from polygeno.report.markup import Markup, element, picture, table
from polygeno.report.sample_checks import find_suspects, principal_components
from polygeno.report.site_view import SiteView
from polygeno.report.statistics import CALL_RATES, MEASURES, PMIS_THRESHOLDS, CallStatistics
from polygeno.vcf.called import CalledFile
from polygeno.vcf.homologs import children_of
from polygeno.vcf.read.subset import EVERYTHING, Subset

MAX_LISTED_SUSPECTS = 30


def write_report(
    path: str,
    output: str | None,
    *,
    subset: Subset = EVERYTHING,
    sheet: str | None = None,
    diversity: str | None = None,
) -> None:
    if (output or "").lower().endswith((".pdf", ".png", ".svg")):
        raise OptionError("the report is a web page: name it .html, and print it from a browser")
    with (
        closing(CalledFile(path, subset)) as calls,
        text_output(output, [*calls.inputs, sheet, diversity]) as file,
    ):
        if not calls.is_array:
            calls.require("FORMAT", "DS")
            calls.require("INFO", "PMIS")
            calls.reader.settle_depths()
        calls.require("FORMAT", "GT")
        groups = sample_groups(calls, sheet)
        further = (
            {} if diversity is None else {"Diversity": diversity_section(DiversityTable(diversity))}
        )
        statistics = ArrayStatistics if calls.is_array else CallStatistics
        tally = statistics(calls.is_arrayed, calls.parents)
        is_phased = "HOMP" in calls.reader.header.declared["FORMAT"]
        maps = Maps(children_of(calls) if is_phased else [])
        for chunk in calls.chunks():
            tally.add(chunk)
            if is_phased:
                maps.add(chunk)
        tally.ploidy = np.where(calls.usual_ploidy, calls.usual_ploidy, tally.ploidy)
        if not tally.fitted:
            raise PolygenoError(f"{calls.name} has no fitted sites to report on")
        page = ArrayReport if calls.is_array else Report
        file.write(page(calls, tally, maps, groups).html(further).encode(errors="replace"))


class Report:
    _ABOUT_COMPONENTS = (
        "Principal components of the reads' shares at {sites:,} variable sites. Few reads scatter "
        "a sample, but do not draw it towards the centre. One with hardly any is left out."
    )

    def __init__(
        self, calls: CalledFile, tally: CallStatistics, maps: Maps, groups: list[str]
    ) -> None:
        self.calls, self.tally, self.maps = calls, tally, maps
        self.measures = np.array(tally.measures.items())
        self.suspects = find_suspects(tally, calls.samples, calls.suspects)
        self.components = principal_components(tally.kinship)
        self.charts = SampleCharts(tally, calls.samples, self.suspects, calls.parent_samples)
        self.groups = groups

    def _sections(self, further: dict[str, list[Markup]]) -> dict[str, list[Markup]]:
        return {
            "Sites": self._sites(),
            "Thresholds": self._thresholds(),
            "Samples": self._samples(),
            "Structure": self._structure(),
            **further,
            **({"Map": self._map()} if self.maps.contigs else {}),
            "Typical sites": self._typical_sites(),
            "Worst sites": self._worst_sites(),
            "Run": self._run(),
        }

    def html(self, further: dict[str, list[Markup]]) -> str:
        sections = self._sections(further)
        anchors = {name: name.lower().replace(" ", "-") for name in sections}
        title = f"Genotypes in {os.path.basename(self.calls.name)}"
        body = element(
            "main",
            element("h1", title),
            self._headlines(),
            element("nav", *(element("a", name, href=f"#{anchors[name]}") for name in sections)),
            *(
                element("section", element("h2", name), *content, id=anchors[name])
                for name, content in sections.items()
            ),
        )
        template = Template(files("polygeno.report").joinpath("page.html").read_text("utf-8"))
        return template.substitute(title=element("title", title), body=body)

    def _figures(self) -> dict[str, str]:
        tally = self.tally
        return {
            f"sites fitted, of {tally.sites:,}": f"{tally.fitted:,}",
            "samples": f"{len(self.calls.samples):,}",
            "mean depth": f"{tally.depth.overall:,.1f}",
            "of calls missing": f"{tally.missing.overall:.1%}",
            "expected wrong": f"{self.measures[:, MEASURES.index('PMIS')].mean():.1%}",
            "suspect samples": f"{len(self.suspects):,}",
        }

    def _headlines(self) -> Markup:
        figures = self._figures()
        cards = (element("div", element("b", value), name) for name, value in figures.items())
        return element("div", *cards, class_="figures")

    def _sites(self) -> list[Markup]:
        sampled = len(self.measures) < self.tally.fitted
        which = f"a random {len(self.measures):,} of the" if sampled else "all"
        text = (
            f"Estimates at {which} fitted sites. Dashed lines mark no bias (below 1, REF reads are "
            "favoured) and the Hind/He of an outbred population. Sites well above that line may be "
            "collapsed paralogs."
        )
        if len(self.calls.parents) > 1:
            text += " In a cross, sound sites lie somewhat above it too."
        if np.isnan(self.measures[:, MEASURES.index("depth")]).any():
            text += " Bias, overdispersion, error and depth are of the sites that have reads."
        figure = site_histograms(self.measures, self.tally.ploidy)
        return [element("p", text), picture(figure, "Histograms of the estimates at each site")]

    def _thresholds(self) -> list[Markup]:
        tally = self.tally

        def count(sites: int) -> Markup:
            return element("span", f"{sites:,} ", element("small", f"{sites / tally.sites:.0%}"))

        rates = (f"{rate:.0%} called" if rate else "any call rate" for rate in CALL_RATES)
        rows = (
            [f"{pmis:g}" if pmis < 1 else "any", *map(count, kept)]
            for pmis, kept in zip(PMIS_THRESHOLDS, tally.kept.tolist(), strict=True)
        )
        text = "Sites that pass FILTER, by the highest PMIS and lowest call rate that you accept."
        parts = [element("p", text), table(["--max-pmis", *rates], rows)]
        if tally.filters:
            declared = self.calls.reader.header.declared["FILTER"]
            reasons = (
                [name, count(sites), declared[name].description if name in declared else ""]
                for name, sites in tally.filters.most_common()
            )
            parts.append(table(["FILTER", "sites", "meaning"], reasons, "with-remarks"))
        return parts

    def _samples(self) -> list[Markup]:
        listed = list(self.suspects)[:MAX_LISTED_SUSPECTS]
        text = "No sample stands out from the rest."
        if listed:
            text = (
                "These samples stand out. Frequent outliers or a high Hind/He suggest "
                "mixed DNA, a higher ploidy or wrong parents; a low Hind/He, inbreeding or a lower "
                "ploidy. polygeno check-samples tells these apart."
            )
        if len(listed) < len(self.suspects):
            text += f" The first {len(listed)} are here, and the others among all samples below."
        everyone = range(len(self.calls.samples))
        return [
            element("p", text),
            *([self._sample_table(listed)] if listed else []),
            self._quality(),
            element("details", element("summary", "All samples"), self._sample_table(everyone)),
        ]

    def _quality(self) -> Markup:
        return picture(self.charts.quality(), "Missing calls, outliers and Hind/He against depth")

    def _sample_table(self, samples: Iterable[int]) -> Markup:
        tally = self.tally
        columns = {
            "ploidy": (tally.ploidy, "d"),
            "mean depth": (tally.depth.value, ",.1f"),
            "missing": (tally.missing.value, ".1%"),
            "mean doubt": (tally.doubt.value, ".1%"),
            "outlier": (tally.outliers.value, ".1%"),
            "Hind/He": (tally.hind_he.value, ".2f"),
        }
        columns = {name: one for name, one in columns.items() if not np.isnan(one[0]).all()}
        if self.components:
            columns |= {f"PC{at + 1}": (self.components.scores[:, at], "z.2f") for at in (0, 1)}
        rows = (
            [
                self.calls.samples[sample],
                *(
                    "–" if np.isnan(v[sample]) else format(v[sample], s)
                    for v, s in columns.values()
                ),
                ", ".join(self.suspects.get(sample, [])),
            ]
            for sample in samples
        )
        return table(["sample", *columns, "suspect for"], rows, "with-remarks")

    def _structure(self) -> list[Markup]:
        if self.components is None:
            return [element("p", "Too few samples or variable sites for principal components.")]
        text = self._ABOUT_COMPONENTS.format(sites=self.components.sites)
        return [
            element("p", text),
            picture(self.charts.components(self.components, self.groups), "PCA"),
        ]

    def _map(self) -> list[Markup]:
        maps, contigs = self.maps, self.maps.largest
        text = (
            "The genetic map that was learned from the reads, against position. A flat stretch is "
            "usually a centromere, and a step a gap or a fault in the assembly. Crosses mark sites "
            "that follow the homologs elsewhere on their contig."
        )
        if len(contigs) < maps.mapped:
            text += f" These are the {len(contigs)} largest of {maps.mapped:,} mapped contigs."
        parts = [element("p", text), picture(map_figure(contigs), "The map against position")]
        if (largest := max(contigs, key=lambda contig: contig.sites)).copies:
            text = (
                "Which of its mother's homologs (blue) and its father's (orange) each of "
                f"{len(maps.children)} children has. Pale bands are in doubt, and black ones are "
                "there twice, by double reduction. A parent with no band may not be the true one."
            )
            figure = homolog_figure(largest, maps.children)
            parts += [element("p", text), picture(figure, "Children's homologs along a contig")]
        return parts

    def _typical_sites(self) -> list[Markup]:
        views = sorted(self.tally.typical.items(), key=lambda view: view.pmis)
        if not views:
            return [element("p", "No site with reads varies.")]
        quartiles = {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}
        places = {int(share * len(views)): f"{name} PMIS" for name, share in quartiles.items()}
        text = (
            "Each point is a sample, coloured by its call. Each line is where an ALT dosage is "
            "expected under the site's bias and error."
        )
        chosen = {remark: views[place] for place, remark in places.items()}
        return [element("p", text), self._genotype_plots(chosen)]

    def _worst_sites(self) -> list[Markup]:
        chosen: dict[str, SiteView] = {}
        for remark, worst in self.tally.worst.items():
            shown = {view.name for view in chosen.values()}
            if fresh := [view for view in worst.items() if view.name not in shown]:
                chosen[remark] = fresh[0]
        if not chosen:
            return [element("p", "No fitted site has reads.")]
        text = "The worst site by each of three measures. Draw others with polygeno plot."
        return [element("p", text), self._genotype_plots(chosen)]

    def _genotype_plots(self, views: dict[str, SiteView]) -> Markup:
        samples, parents = self.calls.samples, self.calls.parent_samples
        commonest = int(np.bincount(self.tally.ploidy).argmax())
        figure = genotype_figure(list(views.values()), samples, parents, list(views), commonest)
        return picture(figure, "Genotype plots of " + ", ".join(v.name for v in views.values()))

    def _run(self) -> list[Markup]:
        lines = [
            f"{key}={value if len(value) <= 2000 else value[:2000] + '…'}"
            for key, value in self.calls.reader.header.meta
            if key.startswith("polygeno")
        ]
        text = f"From the header of the calls. This page is by polygeno {__version__}."
        return [element("p", text), element("pre", "\n".join(lines))]


class ArrayReport(Report):
    """The page on a file of GT alone, which has nothing to say of reads."""

    _ABOUT_COMPONENTS = "Principal components of the dosages at {sites:,} variable sites."

    def _sections(self, further: dict[str, list[Markup]]) -> dict[str, list[Markup]]:
        rates = (f"{rate:.0%} called" if rate else "any call" for rate in CALL_RATES)
        kept = table(list(rates), [[f"{sites:,}" for sites in self.tally.kept[-1].tolist()]])
        return {
            "Sites": [element("p", "Sites that pass FILTER, by the lowest call rate."), kept],
            "Samples": self._samples(),
            "Structure": self._structure(),
            **further,
        }

    def _figures(self) -> dict[str, str]:
        return {
            f"sites with calls, of {self.tally.sites:,}": f"{self.tally.fitted:,}",
            "samples": f"{len(self.calls.samples):,}",
            "of calls missing": f"{self.tally.missing.overall:.1%}",
            "suspect samples": f"{len(self.suspects):,}",
        }

    def _quality(self) -> Markup:
        return picture(self.charts.array_quality(), "Hind/He against missing calls")
