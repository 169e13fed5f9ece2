"""Small VCFs, and calls made without the engine, so that these tests try the boundary alone."""

import math
import shutil
import subprocess
from itertools import combinations_with_replacement

import numpy as np
import pytest

from polygeno.core.arrays import UNKNOWN, Calls, Status, row_offsets
from polygeno.run.outputs.fields import OPTIONAL_FIELDS
from polygeno.vcf.header import FIXED_COLUMNS
from polygeno.vcf.read.reader import VcfReader
from polygeno.vcf.write.destination import VcfDestination
from polygeno.vcf.write.writer import open_writer

AD_LINE = '##FORMAT=<ID=AD,Number=R,Type=Integer,Description="Depths">'


def needs(*programs):
    absent = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(absent), reason=f"{', '.join(absent)} not installed")


def vcf_text(*records, meta=(AD_LINE,), samples=("a", "b")):
    """Records are given with spaces between their columns."""
    columns = FIXED_COLUMNS if samples else FIXED_COLUMNS[:-1]
    lines = ["##fileformat=VCFv4.2", *meta, "\t".join([*columns, *samples])]
    return "\n".join([*lines, *(record.replace(" ", "\t") for record in records), ""])


def write_vcf(folder, *records, name="in.vcf", **options):
    path = folder / name
    path.write_text(vcf_text(*records, **options), encoding="utf-8")
    return path


def read_chunks(path, max_sites=256, flank=0, **options):
    with VcfReader(path, **options) as reader:
        return [reader.parse(batch) for batch in reader.batches(max_sites, flank)]


def counts_of(chunk):
    """As nested lists, [site][sample][allele]."""
    reads, first_row = chunk.depths.reads, chunk.depths.first_row
    return [reads[first_row[s] : first_row[s + 1]].T.tolist() for s in range(len(chunk))]


def read_counts(path, **options):
    return [site for chunk in read_chunks(path, **options) for site in counts_of(chunk)]


def genotypes_in_order(ploidy, alleles):
    """As the specification orders them: by the last allele, then the one before, and so on."""
    return sorted(combinations_with_replacement(alleles, ploidy), key=lambda g: g[::-1])


def toy_calls(chunk, ploidy=4):
    """Multinomial posteriors over REF and the ALT alleles that have reads."""
    reads, first_row = chunk.depths.reads, chunk.depths.first_row
    shape = (len(chunk), reads.shape[1])
    ploidies = np.broadcast_to(ploidy, shape[1]).astype(np.int64)
    used = reads.any(axis=1)
    used[first_row[:-1]] = True
    status = chunk.status.copy()
    genotype, quality = np.full(shape, UNKNOWN, np.int32), np.full(shape, UNKNOWN, np.int32)
    dosage = np.full(reads.shape, np.nan, np.float32)
    frequency = np.full(len(reads), np.nan)
    blocks = []
    for site in range(len(chunk)):
        rows = first_row[site] + np.flatnonzero(used[first_row[site] : first_row[site + 1]])
        size = math.comb(len(rows) + ploidies.max() - 1, ploidies.max())
        if not status[site] and (size > 1000 or not reads[rows].any()):
            status[site] = Status.TOO_MANY_GENOTYPES if size > 1000 else Status.NO_READS
        blocks.append(np.full((0 if status[site] else size, shape[1]), np.nan, np.float32))
        if status[site]:
            continue
        frequency[first_row[site] : first_row[site + 1]] = 0
        frequency[rows] = reads[rows].sum(axis=1) / reads[rows].sum()
        for sample in np.flatnonzero(reads[rows].any(axis=0)):
            genotypes = genotypes_in_order(ploidies[sample], range(len(rows)))
            copies = np.array([np.bincount(g, minlength=len(rows)) for g in genotypes])
            shares = (copies + 0.01) / (copies + 0.01).sum(axis=1, keepdims=True)
            log_likelihood = np.log(shares) @ reads[rows, sample]
            posterior = np.exp(log_likelihood - log_likelihood.max())
            posterior /= posterior.sum()
            blocks[-1][: len(posterior), sample] = posterior
            genotype[site, sample] = posterior.argmax()
            quality[site, sample] = round(-10 * math.log10(max(1 - posterior.max(), 1.2e-10)))
            dosage[rows, sample] = posterior @ copies
    first_genotype = row_offsets(np.array([len(block) for block in blocks]))
    sites, posteriors = (status, first_row, used), (np.concatenate(blocks), first_genotype, dosage)
    return Calls(*sites, ploidies, genotype, quality, *posteriors, info={"AF": frequency})


def rewrite(source, target, ploidy=4, max_sites=256, flank=0, reading=None, amend=None, **options):
    """Pass a file through the reader and the writer. `amend` may change each chunk's calls."""
    tags, provenance = options.pop("tags", ()), options.pop("provenance", ())
    destination = VcfDestination(str(target), **options)
    with (
        VcfReader(source, **reading or {}) as reader,
        open_writer(destination, reader, OPTIONAL_FIELDS, tags, provenance) as out,
    ):
        for batch in reader.batches(max_sites, flank):
            chunk = reader.parse(batch)
            calls = toy_calls(chunk, ploidy)
            if amend:
                amend(calls)
            out.write(out.encode(chunk, calls))
    return target


def records_of(path):
    """The columns of each record of a plain VCF."""
    lines = path.read_text(encoding="utf-8").split("\n")
    return [line.split("\t") for line in lines if line and not line.startswith("#")]


def field_of(record, tag):
    """[sample] the text of one FORMAT field."""
    place = record[8].split(":").index(tag)
    return [cell.split(":")[place] for cell in record[9:]]


def bcftools(*arguments):
    """Its output, given that it succeeds without a warning."""
    done = subprocess.run(["bcftools", *map(str, arguments)], capture_output=True)
    assert (done.returncode, done.stderr.decode()) == (0, "")
    return done.stdout.decode(errors="replace")
