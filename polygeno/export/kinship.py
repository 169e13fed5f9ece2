"""Square tables of the samples' genomic relationships."""

import logging
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

from polygeno.core.arrays import UNKNOWN, Floats, Ints
from polygeno.core.errors import PolygenoError
from polygeno.export.dosages import MEAN_STEPS, Dosages
from polygeno.export.source import Export
from polygeno.files.tables import MISSING, format_cell
from polygeno.model.kinship import (
    GOOD_COVERAGE,
    KinshipSums,
    MarkerMeans,
    centred,
    dosage_deviations,
    read_deviations,
)
from polygeno.vcf.called import read_model_info
from polygeno.vcf.read.reader import Chunk

_log = logging.getLogger(__name__)

# The matrix and its sums take about 40 bytes a pair, which is 16 GB at this many.
MAX_KINSHIP_SAMPLES = 20_000


def _markers(export: Export) -> Iterator[tuple[Chunk, MarkerMeans]]:
    """Yield the markers that `--format mean` would write."""
    dosages = Dosages(export)
    for found in export.chunks():
        if rows := list(dosages.of(found)):
            steps = np.array([row.dosages for row in rows])
            means = np.where(steps == UNKNOWN, np.nan, steps / MEAN_STEPS)
            sites, alts = np.array([(row.site, row.alt) for row in rows]).T
            yield found.chunk, MarkerMeans(sites, alts, means, export.ploidy(found.chunk))


def _new_sums(export: Export) -> KinshipSums:
    if len(export.samples) > MAX_KINSHIP_SAMPLES:
        raise PolygenoError(
            f"--format {export.name} takes at most {MAX_KINSHIP_SAMPLES:,} samples, and "
            f"{export.calls.name} has {len(export.samples):,}; choose some with -S"
        )
    return KinshipSums(len(export.samples))


def write_vanraden(export: Export, file: BinaryIO) -> None:
    sums, is_arrayed = _new_sums(export), export.calls.is_arrayed
    for _, markers in _markers(export):
        # Given the mean at all the markers that their assay lacks, samples would be no one's kin.
        for assay in np.unique(is_arrayed):
            called = np.isfinite(markers.means[:, is_arrayed == assay]).sum(axis=1)
            markers = markers.take(called > 0)
        sums.add(dosage_deviations(markers))
    _write(export, file, sums.covariances(), markers.ploidy)


def write_depth_free(export: Export, file: BinaryIO) -> None:
    if export.calls.is_array:  # its dosages owe nothing to depth
        write_vanraden(export, file)
        return
    export.calls.require_read_model()
    sums, is_arrayed = _new_sums(export), export.calls.is_arrayed
    for chunk, markers in _markers(export):
        sums.add(read_deviations(markers, chunk.depths, read_model_info(chunk), is_arrayed))
    weights = np.where(sums.coverage > GOOD_COVERAGE, markers.ploidy, 0.0)
    _write(export, file, centred(sums.covariances(), sums.anchors, weights), markers.ploidy)


def _write(export: Export, file: BinaryIO, covariances: Floats, ploidy: Ints) -> None:
    if not (known := np.isfinite(covariances)).any():
        raise PolygenoError(f"no chosen marker of {export.calls.name} varies among the samples")
    if not known.all():
        _log.warning(
            f"{(~known).sum():,} entries are NA, as their samples share no marker with reads; "
            "leave out blanks and failed samples with -s or -S"
        )
    delimiter, scale = export.delimiter, np.sqrt(ploidy)
    file.write(export.header(["sample", *export.samples]))
    for name, own_scale, row in zip(export.samples, scale, covariances, strict=True):
        # The matrix is singular, so coarser rounding would give it eigenvalues that rrBLUP refuses.
        cells = delimiter.join(f"{value:z.9f}" for value in (row * own_scale * scale).tolist())
        line = format_cell(name, delimiter) + delimiter + cells.replace("nan", MISSING)
        file.write(f"{line}\n".encode())
