"""The genotype plot, the report and the oracle's figures show the right numbers."""

import json
import os
import re
import subprocess
import sys
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import pysam
import pytest
from called_files import call, two_populations, write_calls
from click.testing import CliRunner
from command_kit import invoke
from matplotlib.font_manager import findfont

from polygeno.cli.plot import plot
from polygeno.cli.report import report
from polygeno.core.errors import PolygenoError
from polygeno.model.kinship import KinshipSums, MarkerMeans, dosage_deviations
from polygeno.report import fonts
from polygeno.report import statistics as tally_module
from polygeno.report.charts import SampleCharts
from polygeno.report.genotype_plot import genotype_figure
from polygeno.report.groups import sample_groups
from polygeno.report.oracle_plot import depth_maps, error_curves, save_oracle_plot
from polygeno.report.sample_checks import find_suspects, principal_components
from polygeno.report.site_view import SiteViews
from polygeno.report.statistics import CallStatistics, Highest
from polygeno.vcf.called import CalledFile

NAMES = ["<script>alert(1)</script>", "$x^$ 芋 &", *(f"s{number}" for number in range(2, 30))]
FIT = "BIAS=0.5;OD=0.01;SEQERR=0;PMIS=0.1"


def run(command, *arguments):
    result = CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr


@pytest.fixture(scope="module")
def panel(tmp_path_factory):
    path = tmp_path_factory.mktemp("figures") / "panel.vcf"
    return write_calls(path, NAMES, two_populations(300, 30))


def tally_of(path):
    with closing(CalledFile(path)) as calls:
        tally = CallStatistics(calls.is_arrayed)
        for chunk in calls.chunks():
            tally.add(chunk)
    return tally


def figure_of(tmp_path, cells, parents=()):
    samples = [f"s{number}" for number in range(len(cells))]
    path = write_calls(tmp_path / "c.vcf", samples, [f"1 5 x A G . {FIT} {' '.join(cells)}"])
    with closing(CalledFile(path)) as calls:
        return genotype_figure([SiteViews(next(calls.chunks())).view(0)], samples, parents)


def test_the_genotype_plot(tmp_path):
    cells = [call(1, depth=80), call(3, depth=80, quality=3), call(2, depth=90, outlier=1)]
    (panel,) = figure_of(tmp_path, cells, parents=["s0"]).axes
    ends = np.array([line.get_xydata()[1] for line in panel.lines])
    assert ends[:, 0] / ends.sum(axis=1) == pytest.approx([0, 1 / 7, 1 / 3, 3 / 5, 1])
    called, _, _, outliers, parents = panel.collections
    assert called.get_offsets().tolist() == [[20, 60], [60, 20]]
    assert called.get_facecolors()[0, 3] > 2 * called.get_facecolors()[1, 3]
    assert outliers.get_offsets().tolist() == [[45, 45]]
    assert parents.get_offsets().tolist() == [[20, 60]]


def test_parents_with_the_same_reads_have_their_names_apart(tmp_path):
    figure = figure_of(tmp_path, [call(1, depth=80)] * 3, parents=["s0", "s1"])
    figure.draw_without_rendering()
    names = [text for text in figure.axes[0].texts if text.get_text() in ("s0", "s1")]
    first, second = (name.get_window_extent() for name in names)
    assert not first.overlaps(second)


def test_each_ploidy_has_a_panel_and_a_deep_sample_keeps_its_ratio(tmp_path):
    cells = [call(1, 2), *[call(1, depth=80)] * 20, call(1, depth=1_000_000)]
    diploid, tetraploid = figure_of(tmp_path, cells).axes
    assert (len(diploid.lines), len(tetraploid.lines)) == (3, 5)
    ((alt, ref),) = tetraploid.collections[1].get_offsets()
    assert ref == pytest.approx(3 * alt)
    assert ref < tetraploid.get_ylim()[1] < 200


def test_plot_formats_and_ways_to_name_a_site(panel, tmp_path):
    indexed = pysam.tabix_index(panel, preset="vcf", keep_original=True, force=True)
    for name, calls, site in [("a", panel, "snp0"), ("b", indexed, "chr1:1")]:
        run(plot, calls, "--site", site, "-o", tmp_path / f"{name}.svg")
    assert (tmp_path / "a.svg").read_bytes() == (tmp_path / "b.svg").read_bytes()
    assert ElementTree.parse(tmp_path / "a.svg").getroot().tag.endswith("svg")
    run(plot, panel, "--site", "chr1_300", "-o", tmp_path / "c.PDF")
    assert (tmp_path / "c.PDF").read_bytes().startswith(b"%PDF")
    with pytest.raises(PolygenoError, match="no site chr9:1"):
        run(plot, panel, "--site", "snp1,chr9:1", "-o", tmp_path / "d.png")
    with pytest.raises(PolygenoError, match=r"use \.png"):
        run(plot, panel, "--site", "snp1", "-o", tmp_path / "d.jpg")


def test_plotting_needs_no_home(panel, tmp_path):
    code = "from polygeno.report.style import *; save(panels(1, 2, 2)[0], 'a.png')"
    kept = {key: value for key, value in os.environ.items() if not key.startswith(("XDG", "MPL"))}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=kept | {"HOME": panel}, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_the_tally(panel):
    tally = tally_of(panel)
    assert tally.kept[:, 0].tolist() == [11, 21, 51, 101, 201, 300, 300]
    assert tally.depth.value[:3].tolist() == [2, 40, 40]
    assert tally.outliers.value[:3].tolist() == tally.missing.value[:3].tolist() == [0, 0.1, 0]
    assert tally.doubt.value == pytest.approx(0.001)
    assert tally.worst["highest PMIS"].items()[0].name.startswith("snp299")
    assert tally.worst["strongest bias"].items()[0].name.startswith("snp7 ")
    assert find_suspects(tally) == {0: ["few reads"], 1: ["often an outlier"]}
    first = principal_components(tally.kinship).scores[:, 0]
    assert (np.sign(first) * np.sign(first[0])).tolist() == [1] * 15 + [-1] * 15


@pytest.mark.parametrize("arrayed", [3, 20])
def test_an_array_beside_reads_is_no_fault_of_either(tmp_path, arrayed):
    """Whichever assay has the most samples, each is measured at its own sites."""
    names, records = [f"s{number}" for number in range(arrayed + 8)], []
    for site in range(40):
        dosages, has_reads = [1 + (site + at) % 3 for at in range(len(names))], site % 4 == 0
        cells = [call(dosage, depth=0) for dosage in dosages[:arrayed]]
        cells += [call(dosage) if has_reads else "./././." for dosage in dosages[arrayed:]]
        info = FIT if has_reads else "BIAS=9;OD=0.2;SEQERR=0;PMIS=0.3"
        records.append(f"1 {site + 1} . A G . {info} {' '.join(cells)}")
    path = tmp_path / "c.vcf"
    write_calls(path, names, records)
    line = f"##polygeno_from_array={json.dumps(names[:arrayed])}\n"
    path.write_text(path.read_text().replace("#CHROM", line + "#CHROM"))
    tally = tally_of(str(path))
    assert find_suspects(tally) == {}
    assert (tally.depth.overall, tally.missing.overall) == (40, 0)
    bias, pmis, depth = np.nanmedian(np.array(tally.measures.items())[:, [0, 3, 5]], axis=0)
    assert (bias, pmis, depth) == (0.5, 0.3, 40)
    drawn = [view for kept in (tally.typical, *tally.worst.values()) for view in kept.items()]
    assert len(drawn) == 10 + 3 * 3
    assert all(view.ref_reads.any() for view in drawn)
    sites = invoke("export", path, "--format", "sites").stdout.splitlines()
    assert [line.split("\t")[6] for line in sites[:3]] == ["mean_depth", "40", "0"]


def test_a_site_without_reads_says_so(tmp_path):
    panel = figure_of(tmp_path, [call(1, depth=0)]).axes[0]
    assert "no reads" in [text.get_text() for text in panel.texts]
    run(report, tmp_path / "c.vcf", "-o", tmp_path / "page.html")
    assert "No fitted site has reads" in (tmp_path / "page.html").read_text()


def test_the_legend_of_many_long_names_fits_the_figure(panel):
    tally, groups = tally_of(panel), [f"W13NYP102-{at % 12} × W14NYQ9-2" for at in range(30)]
    charts = SampleCharts(tally, NAMES, [], [])
    figure = charts.components(principal_components(tally.kinship), groups)
    assert figure.legends[0].get_window_extent().width < figure.bbox.width


def test_hind_he_of_a_sample(tmp_path):
    record = f"1 5 x A G . {FIT} {call(2, depth=4)} {call(0, depth=4)}"
    tally = tally_of(write_calls(tmp_path / "c.vcf", ["a", "b"], [record]))
    assert tally.hind_he.value == pytest.approx([(2 / 3) / (3 / 8), 0])


def test_the_tally_does_not_grow(panel, monkeypatch):
    monkeypatch.setattr(tally_module, "SAMPLED_SITES", 50)
    monkeypatch.setattr(tally_module, "PCA_PAIRS", 600)
    tally = tally_of(panel)
    assert (len(tally.measures.items()), tally.kinship.covariances().shape) == (50, (30, 20))
    assert np.mean(tally.measures.items(), axis=0)[3] == pytest.approx(0.15, abs=0.03)
    assert tally.fitted == 300


def test_highest_keeps_the_best_over_chunks():
    highest = Highest(2)
    for scores in ([1, np.nan, 5], [7, 2], [3]):
        highest.offer(np.array(scores, float), scores.__getitem__)
    assert highest.items() == [7, 5]


@pytest.mark.parametrize("anchors", [300, 100])
def test_components_match_the_full_decomposition(anchors):
    random = np.random.default_rng(2)
    dosages = random.binomial(4, np.repeat(random.uniform(0.2, 0.8, (250, 2)), 150, axis=1))
    sums = KinshipSums(300, random.permutation(300)[:anchors])
    sums.add(dosage_deviations(MarkerMeans(None, None, dosages, np.full(300, 4))))
    components = principal_components(sums)
    _, singular, vectors = np.linalg.svd(dosages - dosages.mean(axis=1, keepdims=True))
    share = singular[0] ** 2 / np.sum(singular**2)
    assert components.explained[0] == pytest.approx(share, rel=1e-6 if anchors == 300 else 0.1)
    assert abs(np.corrcoef(components.scores[:, 0], vectors[0])[0, 1]) > 0.999


def test_components_are_coloured_by_population_or_else_family(panel, tmp_path):
    sheet, rows = (
        tmp_path / "sheet.csv",
        [f"s{n},{'NS'[n > 14]},A,{'BC'[n % 2]}" for n in range(2, 30)],
    )
    with closing(CalledFile(panel)) as calls:
        sheet.write_text("\n".join(["sample,remark,mother,father", *rows]))
        assert sample_groups(calls, str(sheet))[1:4] == ["", "A × B", "A × C"]
        sheet.write_text("\n".join(["sample,population,mother,father", *rows]))
        groups = sample_groups(calls, str(sheet))
    tally = tally_of(panel)
    figure = SampleCharts(tally, NAMES, [], []).components(
        principal_components(tally.kinship), groups
    )
    drawn = {
        dots.get_label().strip(): len(dots.get_offsets()) for dots in figure.axes[0].collections
    }
    assert drawn == {"other": 2, "S": 15, "N": 13}


def test_parents_are_named_with_their_dosages(tmp_path):
    record = f"1 5 x A G . {FIT};PDS=3,. {call(1)}"
    with closing(CalledFile(write_calls(tmp_path / "c.vcf", ["k"], [record]))) as calls:
        view = SiteViews(next(calls.chunks()), ["Atlantic", "B1829"]).view(0)
    subtitle = genotype_figure([view], ["k"], []).axes[0].texts[-1].get_text()
    assert "Atlantic = 3, B1829 = ." in " ".join(subtitle.split())


@pytest.mark.parametrize("typed", ["a,b", '"a,b",c'])
def test_a_site_may_have_a_comma_in_its_name(tmp_path, typed):
    records = [
        f"1 {at} {name} A G . {FIT} {call(1)}" for at, name in enumerate(["a", "a,b", "c"], 1)
    ]
    run(
        plot,
        write_calls(tmp_path / "c.vcf", ["k"], records),
        "--site",
        typed,
        "-o",
        tmp_path / "p.svg",
    )
    titles = re.findall(r"<!-- (\S+) +1:\d -->", (tmp_path / "p.svg").read_text())
    assert titles == ["a,b", "c"][: typed.count(",")]


def test_a_script_that_the_font_lacks(tmp_path, monkeypatch, caplog):
    """matplotlib's STIX font has the letter, and stands in for one that the user installs."""
    name = "x\N{MATHEMATICAL SCRIPT CAPITAL A}"
    calls = write_calls(tmp_path / "c.vcf", ["k"], [f"1 5 {name} A G . {FIT} {call(1)}"])
    monkeypatch.setattr(fonts, "_installed_fonts", lambda: [findfont("STIXGeneral")])
    run(plot, calls, "--site", name, "-o", tmp_path / "p.svg")
    assert "STIXGeneral" in (tmp_path / "p.svg").read_text(encoding="utf-8")
    monkeypatch.setattr(fonts, "_installed_fonts", list)
    run(plot, calls, "--site", name, "-o", tmp_path / "p.svg")
    assert f">{name}  1:5</text>" in (tmp_path / "p.svg").read_text(encoding="utf-8")
    assert not caplog.text
    run(plot, calls, "--site", name, "-o", tmp_path / "p.png")
    assert f"no installed font has {name[1]}" in caplog.text


def test_the_report_is_self_contained_and_escaped(panel, tmp_path):
    run(report, panel, "-o", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "<td>&lt;script&gt;alert(1)&lt;/script&gt;</td><td>4</td><td>2.0</td>" in page
    assert re.findall(r'src="([^;]*)', page) == ["data:image/svg+xml"] * 5
    assert all(link.startswith("#") for link in re.findall(r'href="([^"]*)', page))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_report_on_one_sample_at_one_fixed_site(tmp_path):
    records = [f"1 5 x A G HighPMIS {FIT} {call(0)}", "1 6 y A . NoReads . ./././.:0"]
    run(report, write_calls(tmp_path / "c.vcf", ["a"], records), "-o", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<b>1</b>sites fitted, of 2" in page
    assert "PMIS is &lt;b&gt;high" in page
    with pytest.raises(PolygenoError, match="no fitted sites"):
        run(report, write_calls(tmp_path / "c.vcf", ["a"], records[1:]), "-o", tmp_path / "r.html")


def rates(**values):
    usual = {"ploidy": 4, "allele_freq": None, "bias": 1, "overdispersion": 0, "seq_error": 0.001}
    return usual | {"depth": 10, "error": 0.1, "correlation": 0.9} | values


def test_oracle_heat_map(tmp_path):
    rows = [
        rates(ploidy=ploidy, bias=bias, overdispersion=spread, depth=depth)
        for ploidy in (2, 4)
        for bias, spread, depth in [(1, 0, 5), (0.5, 0, 9), (1, 0.1, 70), (0.5, 0.1, None)]
    ]
    panel = depth_maps(rows).axes[1]
    assert panel.get_title("left") == "ploidy 4"
    assert panel.images[0].get_array().tolist() == [[9, 5], [None, 70]]
    save_oracle_plot([rates(depth=None)], tmp_path / "none.svg", "depth")


def test_oracle_curves():
    rows = [rates(bias=bias, depth=n, error=bias / n) for bias in (1, 2) for n in (20, 10)]
    lines = error_curves(rows).axes[0].lines
    assert [line.get_label() for line in lines] == ["bias 1", "bias 2"]
    assert lines[1].get_xydata().tolist() == [[10, 0.2], [20, 0.1]]
