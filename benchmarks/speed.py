"""Time and memory of whole polygeno processes, each as a ratio to another from the same run."""

import argparse
import os
import subprocess
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean, median_low

from measure import POLYGENO, Usage, fastest, load_file, print_table, timed

Rows = Iterator[list[str]]
SITES, SAMPLES, PLOIDY, DEPTH = 20_000, 200, 4, 30
EXAMPLE = Path(__file__).parents[1] / "test_data" / "panel.vcf.gz"


def _row(name: str, usage: Usage, against: Usage | None = None) -> list[str]:
    ratio = f"{usage.seconds / against.seconds:.2f}" if against else ""
    return [name, f"{usage.seconds:.2f}", f"{usage.megabytes:.0f}", ratio]


def _cold(*command: object) -> Usage:
    with tempfile.TemporaryDirectory() as cache:
        return timed(*command, env={"POLYGENO_CACHE_DIR": cache})


def _write_long_table(reads: Path, table: Path) -> None:
    table.write_text("marker\tsample\tref\talt\n")
    with table.open("a") as file:
        query = ["bcftools", "query", "-f", r"[%ID\t%SAMPLE\t%AD{0}\t%AD{1}\n]", str(reads)]
        subprocess.run(query, stdout=file, check=True)


@dataclass
class Bench:
    folder: Path
    maker: Path | None
    repeats: int
    baseline: Path | None

    def load(
        self, sites: int = SITES, samples: int = SAMPLES, ploidy: int = PLOIDY, depth: int = DEPTH
    ) -> Path:
        return load_file(self.folder, self.maker, sites, samples, ploidy, depth)

    def fit(self, reads: Path, *options: object) -> Usage:
        """The first of several repeats may compile."""
        calls = self.folder / "calls.vcf.gz"
        calls.unlink(missing_ok=True)  # freeing a large file's blocks is not the run's work
        return fastest(self.repeats, "polygeno fit --quiet", reads, *options, "-o", calls)

    def copy(self) -> Rows:
        """Against bcftools copying our output"""
        calls, copy = self.folder / "calls.vcf.gz", self.folder / "copy.vcf.gz"
        once = replace(self, repeats=1)

        def bcftools(option: str) -> Usage:
            copy.unlink(missing_ok=True)
            return timed("bcftools view", option, calls, "-o", copy)

        # htslib's default is libdeflate's level 7, and ours is its level 1.
        runs = {
            "polygeno fit": (calls, lambda: once.fit(self.load(), "--ploidy 4")),
            "bcftools view -Oz": (copy, lambda: bcftools("-Oz")),
            "bcftools view -Oz1": (copy, lambda: bcftools("-Oz1")),
            "polygeno fit -Oz7": (calls, lambda: once.fit(self.load(), "--ploidy 4 -Oz7")),
        }
        turns = [
            [(run(), output.stat().st_size) for output, run in runs.values()]
            for _ in range(self.repeats + 1)
        ]
        best = dict(zip(runs, map(min, zip(*turns, strict=True)), strict=True))
        for name, (usage, size) in best.items():
            yield _row(f"{name}, writing {size / 1e6:.0f} MB", usage, best["bcftools view -Oz"][0])

    def threads(self) -> Rows:
        """Against one thread, on 200,000 sites: the median runs"""
        reads = self.load(sites=10 * SITES)

        def fit(threads: int, name: str = "calls") -> Usage:
            calls = self.folder / f"{name}.vcf.gz"
            calls.unlink(missing_ok=True)
            return timed(f"polygeno fit --quiet --ploidy 4 --threads {threads}", reads, "-o", calls)

        def pair() -> Usage:
            """Cores may slow each other. Threads can do no better than runs that share nothing."""
            with ThreadPoolExecutor() as pool:
                both = list(pool.map(fit, (1, 1), ("calls", "copy")))
            return Usage(*map(fmean, zip(*both, strict=True)))

        # In turns, so that a change in the machine's pace meets all alike.
        turns = [(fit(1), fit(2), pair()) for _ in range(self.repeats + 1)]
        one, two, beside = map(median_low, zip(*turns, strict=True))
        yield _row("one thread", one, one)
        yield _row("one thread, beside another such run", beside, one)
        yield _row("two threads", two, one)
        # While one core works alone the other waits, whatever the pace of either.
        serial = 2 * two.seconds - two.cpu_seconds
        yield ["of which serial", f"{serial:.2f}", "", f"{serial / two.cpu_seconds:.3f}"]

    def scaling(self) -> Rows:
        """Against 20,000 sites of 200 tetraploids at depth 30"""
        usual = self.fit(self.load(), "--ploidy 4")
        yield _row("that file", usual, usual)
        for name, reads in {
            "200,000 sites": self.load(sites=10 * SITES),
            "2,000 samples": self.load(samples=10 * SAMPLES),
            "depth 300": self.load(depth=10 * DEPTH),
        }.items():
            yield _row(name, self.fit(reads, "--ploidy 4"), usual)
        for ploidy in (2, 6, 12):
            usage = self.fit(self.load(ploidy=ploidy), f"--ploidy {ploidy}")
            yield _row(f"ploidy {ploidy}", usage, usual)

    def commands(self) -> Rows:
        """Each other command, against itself on 2,000 sites of 200 samples"""
        reads, calls, table, out = (
            self.folder / name for name in ("reads.vcf.gz", "calls.vcf.gz", "long.tsv", "out")
        )
        sizes = {"": (2000, SAMPLES), ", 20,000 sites": (20_000, SAMPLES)}
        sizes[", 2,000 samples"] = 2000, 10 * SAMPLES
        usages: dict[str, list[Usage]] = {}
        for sites, samples in sizes.values():
            commands: dict[str, tuple[object, ...]] = {
                "simulate": (f"--ploidy 4 --sites {sites} --samples {samples} -o", reads),
                "learn": ("--ploidy 4", reads, "-o", out),
                "check-samples": ("--ploidy 4", reads, "-o", out),
                "import": (table, "-o", out.with_suffix(".vcf.gz")),
                "export": (calls, "-o", out),
                "report": (calls, "-o", out.with_suffix(".html")),
                "plot": (calls, "--site snp1,snp2000 -o", out.with_suffix(".png")),
            }
            for name, words in commands.items():
                usages.setdefault(name, []).append(fastest(self.repeats, "polygeno", name, *words))
                if name == "simulate":
                    timed("polygeno fit --ploidy 4", reads, "-o", calls)
                    _write_long_table(reads, table)
        for name, found in usages.items():
            for size, usage in zip(sizes, found, strict=True):
                yield _row(f"{name}{size}", usage, found[0])

    def real(self) -> Rows:
        """Public files and first fits, against the baseline if there is one"""
        cases: dict[str, tuple[object, ...]] = {}
        if data := os.environ.get("POLYGENO_DATA"):
            ploidies = "--sample-sheet", Path(data, "deep", "miscanthus_mixed.ploidy.tsv")
            for folder, name, *options in [
                ("deep", "alfalfa_full", "--ploidy 4"),
                ("deep", "sweetpotato_full", "--ploidy 6"),
                ("deep", "miscanthus_mixed", *ploidies),
                ("panels", "cultivars_10x", "--ploidy 4 --linkage"),
            ]:
                cases[str(name)] = Path(data, str(folder), f"{name}.vcf.gz"), *options
        cases["the first fit, which compiles"] = EXAMPLE, "--ploidy 4"
        cases["the first fit of a family"] = EXAMPLE, "--ploidy 4 --parents s1,s2"
        for name, words in cases.items():
            command = "fit --quiet", *words, "-o", self.folder / "calls.vcf.gz"
            # In turns, so that a change in the machine's pace meets both alike.
            programs = list(filter(None, [Path(POLYGENO), self.baseline]))
            run, turns = (_cold, 1) if EXAMPLE in words else (timed, self.repeats + 1)
            usages = [[run(program, *command) for program in programs] for _ in range(turns)]
            ours, *theirs = map(min, zip(*usages, strict=True))
            yield _row(name, ours, *theirs)

    def models(self) -> Rows:
        """Against the default model on the same file, of 5,000 sites and 200 samples"""
        parent, reads = self.folder / "parent.vcf.gz", self.folder / "reads.vcf.gz"
        allo = "--model allo --subgenomes 2+2 --parent-vcf", parent
        lines = "--model inbred-lines --generations 20"
        cases: list[tuple[int, tuple[object, ...], list[tuple[object, ...]]]] = [
            (4, ("--model inbreeding",), [("--model inbreeding",), ("--selfing-rate 0.5",)]),
            (4, ("--contamination 0.01",), [("--contamination 0.01",)]),
            (4, allo, [allo]),
            (6, ("--inheritance 2+2+2",), [("--inheritance 2+2+2",), ("--inheritance 2+2+2,6",)]),
            (2, (lines,), [(lines,)]),
            (6, ("--model f1",), [("--parents P1,P2",), ("--parents P1,P2 --model f1pp",)]),
            (4, ("--linked",), [("--linkage",), ("--structure",)]),
        ]
        for ploidy, design, fits in cases:
            size = f"--sites {SITES // 4} --samples {SAMPLES} --ploidy {ploidy}"
            timed("polygeno simulate", size, *design, "-o", reads)
            usual = self.fit(reads, f"--ploidy {ploidy}")
            for options in fits:
                usage = self.fit(reads, f"--ploidy {ploidy}", *options)
                yield _row(f"ploidy {ploidy}, `{options[0]}`", usage, usual)
        timed("polygeno simulate", size, "--linked --alleles 3 -o", reads)
        yield _row("ploidy 4, three alleles at every site", self.fit(reads, "--ploidy 4"), usual)

    def linkage(self) -> Rows:
        """--linkage against the default"""
        for samples in (SAMPLES, 10 * SAMPLES):
            reads = self.load(samples=samples)
            usual = self.fit(reads, "--ploidy 4")
            yield _row(f"{samples:,} samples", self.fit(reads, "--ploidy 4 --linkage"), usual)

    def families(self) -> Rows:
        """--linkage --phase against the plain fit of the same cross, on one contig at depth 8"""
        reads, cross = self.folder / "reads.vcf.gz", "--parents P1,P2"
        for ploidy, sites, children in [
            (4, 2_000, 200), (4, 10_000, 200), (4, 100_000, 200), (4, 2_000, 2_000),
            (2, 10_000, 200), (6, 10_000, 200),
        ]:  # fmt: skip
            size = f"--ploidy {ploidy} --sites {sites} --samples {children}"
            timed("polygeno simulate --model f1 --linked --depth 8", size, "-o", reads)
            plain = self.fit(reads, f"--ploidy {ploidy}", cross)
            linked = self.fit(reads, f"--ploidy {ploidy}", cross, "--linkage --phase")
            yield _row(f"ploidy {ploidy}, {sites:,} sites, {children:,} children", linked, plain)

    def panel(self) -> Rows:
        """96 new samples under a panel of 2,000, against one fit of them all"""
        reads, old, new, panel = (
            self.folder / f"{name}.vcf.gz" for name in ("reads", "old", "new", "panel")
        )
        names = ",".join(f"s{n}" for n in range(1, 97))
        for sites, depth, options in (SITES, DEPTH, ""), (5000, 10, ""), (2000, 10, "--linkage"):
            size = f"--sites {sites} --chromosomes {sites // 1000} --samples 2096 --depth {depth}"
            timed("polygeno simulate --ploidy 4 --linked", size, "-o", reads)
            timed("bcftools view -Oz1 -s", names, reads, "-o", new)
            timed("bcftools view -Oz1 -s", f"^{names}", reads, "-o", old)
            timed("polygeno fit --ploidy 4", options, old, "-o", panel)
            joint = self.fit(reads, "--ploidy 4", options)
            yield _row(f"{sites:,} sites at depth {depth}, all together {options}", joint, joint)
            usage = self.fit(new, "--ploidy 4", options, "--panel", panel)
            yield _row(f"{sites:,} sites at depth {depth}, --panel {options}", usage, joint)

    def start(self) -> Rows:
        """Short runs"""
        yield _row("--help", fastest(5, "polygeno --help"))
        yield _row("fit, 300 sites of 60 samples", self.fit(EXAMPLE, "--ploidy 4"))
        biases = ",".join(f"{0.5 + 0.05 * step:g}" for step in range(11))
        spreads = ",".join(f"{0.002 * step:g}" for step in range(11))
        grid = f"--ploidy 2,4,6 --bias {biases} --overdispersion {spreads} --seq-error 0.001"
        question = "--allele-freq 0.2 --max-error 0.05 --max-depth 3000"
        usage = fastest(self.repeats, "polygeno oracle-depth", grid, question)
        yield _row("oracle-depth, the 363 cases of Gerard et al.", usage)


if __name__ == "__main__":
    parts = ["copy", "real", "threads", "scaling", "commands", "models", "linkage", "families"]
    parts += ["panel", "start"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--folder", type=Path, default=Path("build/bench"), help="for the inputs")
    parser.add_argument("--maker", type=Path, help="a script to make them, in place of simulate")
    parser.add_argument("--repeats", type=int, default=2, help="the fastest counts")
    parser.add_argument("--baseline", type=Path, help="the polygeno command of another release")
    asked = parser.parse_args()
    asked.folder.mkdir(parents=True, exist_ok=True)
    for part in asked.parts:
        method = getattr(Bench(asked.folder, asked.maker, asked.repeats, asked.baseline), part)
        print_table(method.__doc__, ["case", "seconds", "peak MB", "ratio"], method())
