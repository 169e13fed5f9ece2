"""An earlier output of `fit`, or an array's calls, read as a reference panel."""

import math
from collections.abc import Iterator

import numpy as np

from polygeno.core.arrays import UNKNOWN, Floats, Ints, Ints32
from polygeno.core.errors import PolygenoError
from polygeno.core.genotype_order import genotype_places, genotypes_in_order
from polygeno.core.limits import CHUNK_SITES, MAX_GENOTYPES
from polygeno.core.panel_calls import SITE_FILTERS, PanelBatch, PanelCalls
from polygeno.core.sites import VariantKey
from polygeno.core.unplaced import TAG_STRAND
from polygeno.vcf.called import CalledFile
from polygeno.vcf.matching import spelled_as
from polygeno.vcf.read.reader import Batch, Chunk, VcfReader
from polygeno.vcf.record import INFO, Record

_RATES = ("OD", "OUTLIER", "SEQERR")


def _ploidy_of_calls(chunk: Chunk) -> Ints:
    """Return each sample's ploidy. A lone "." states none, and so is given the commonest."""
    ploidy, is_called = chunk.called_ploidy().max(axis=0), chunk.alt_dosages() != UNKNOWN
    is_stated = (ploidy > 1) | is_called.any(axis=0)
    return np.where(is_stated, ploidy, np.bincount(ploidy[is_stated], minlength=1).argmax())


class PanelFile(CalledFile):
    """A file of calls that is to serve as a panel."""

    def describe(self) -> tuple[Ints, dict[str, tuple[float, float]], bool]:
        """Return each sample's ploidy, the fit's priors, and whether it allowed for artefacts."""
        for tag in () if self.is_array else ("BIAS", *_RATES, "AF"):
            self.require("INFO", tag)
        self.require("FORMAT", "GT" if self.is_array else "GP")
        first = next(self.reader.batches(CHUNK_SITES if self.is_array else 1), None)
        if first is None:
            raise PolygenoError(f"{self.name} has no records, so it is no panel")
        ploidy = _ploidy_of_calls(self.reader.parse(first))
        ploidy = np.where(self.usual_ploidy, self.usual_ploidy, ploidy)
        if not ploidy.all():
            raise PolygenoError(f"{self.name} has no GT; give the output of polygeno fit")
        try:
            saved = (self._recorded("learned", {}).get("priors") or {}).items()
            priors = {name: (float(mean), float(sd)) for name, (mean, sd) in saved}
        except (AttributeError, TypeError, ValueError):
            raise self._damaged("learned") from None
        if not all(math.isfinite(mean) and 0 < sd < math.inf for mean, sd in priors.values()):
            raise self._damaged("learned")
        return ploidy, priors, "LABELP" in self.reader.header.declared["INFO"]


def _info(chunk: Chunk, site: int) -> dict[bytes, bytes]:
    return dict(entry.partition(b"=")[::2] for entry in chunk.columns[site][INFO].split(b";"))


def _modelled(chunk: Chunk, site: int, alleles: int) -> tuple[int, ...]:
    """Return the alleles that were modelled, if any ALT was. Those ALT alleles have a bias."""
    biases = (chunk.info_text(site, "BIAS") or ".").split(",")[: alleles - 1]
    alts = [allele for allele, bias in enumerate(biases, 1) if bias != "."]
    return (0, *alts) if alts else ()


def _number(text: bytes | None, place: int) -> float:
    """Read one value: NaN if it is missing, and minus infinity if it is not a number."""
    try:
        value = text.split(b",")[place] if text else b"."
        return math.nan if value == b"." else float(value)
    except (IndexError, ValueError):
        return -math.inf


def _posterior(chunk: Chunk, sites: list[int], modelled: Ints, ploidy: Ints) -> np.ndarray:
    """Return GP as [site, genotype of the modelled alleles, sample], or zeros if it is unsound."""
    wanted = {k: genotype_places(tuple(modelled.tolist()), k) for k in np.unique(ploidy).tolist()}
    widest = wanted[max(wanted)]
    posterior = np.zeros((len(sites), len(widest), len(ploidy)), np.float32)
    if widest[-1] < MAX_GENOTYPES:  # else GP was too long to write
        values = chunk.format_values("GP", widest[-1] + 1)[sites].transpose(0, 2, 1)
        for k, own in wanted.items():
            members = ploidy == k if len(wanted) > 1 else slice(None)
            posterior[:, : len(own), members] = values[:, own][..., members]
    total = posterior.sum(axis=1, keepdims=True)
    is_sound = (total > 0.5) & (total < 1.5) & (posterior.min(axis=1, keepdims=True) >= 0)
    # A call with other copies of its contig is no genotype of the panel's ploidy.
    is_sound &= (chunk.called_ploidy()[sites] == ploidy)[:, None]
    return np.where(is_sound, posterior / np.where(is_sound, total, 1), np.float32(0))


def _calls(chunk: Chunk, sites: list[int], modelled: Ints, ploidy: Ints, name: str) -> PanelCalls:
    """Read the fits at these sites, which all have the same `modelled` alleles."""
    infos = [_info(chunk, site) for site in sites]

    def numbers(tag: str, places: Ints | list[int], most: float = 1.0) -> Floats:
        texts = [info.get(tag.encode()) for info in infos]
        values = np.array([[_number(text, at) for text in texts] for at in map(int, places)]).T
        is_needed = tag in ("BIAS", *_RATES)
        for row in np.flatnonzero((~(values >= 0) if is_needed else values < 0) | (values > most)):
            site = sites[row // len(places)]
            raise PolygenoError(
                f"{name}, record {chunk.describe(site)}: INFO/{tag} is missing or out of range; "
                "give the output of polygeno fit as it was written"
            )
        return values

    filters = (chunk.filters(site) for site in sites)
    alts = modelled[1:] - 1
    return PanelCalls(
        reads=chunk.depths.reads[chunk.depths.first_row[sites, None] + modelled],
        posterior=_posterior(chunk, sites, modelled, ploidy),
        frequency=numbers("AF", alts),
        bias=numbers("BIAS", alts, 1e9),
        rates=np.hstack([numbers(tag, [0]) for tag in _RATES]),
        artefacts=np.hstack([numbers(tag, modelled[:2]) for tag in ("PARALOG", "NULLF")]),
        label_probability=numbers("LABELP", [0])[:, 0],
        filters=np.array([[tag in own for tag in SITE_FILTERS] for own in filters]),
    )


def has_few_genotypes(ploidy: Ints, alleles: int) -> bool:
    """Say whether a site with so many alleles can be modelled at all these ploidies."""
    return math.comb(int(ploidy.max()) + alleles - 1, int(ploidy.max())) <= MAX_GENOTYPES


def joined_calls(parts: list[PanelCalls], reads: Ints32, ploidy: Ints) -> PanelCalls:
    """Make the calls of a site from those of each of its ALT alleles against the rest.

    A genotype's probability is taken as the product of its dosages', which is exact for sure calls.
    """
    genotypes = math.comb(int(ploidy.max()) + len(parts), len(parts))
    posterior = np.zeros((1, genotypes, len(ploidy)), np.float32)
    for k in np.unique(ploidy).tolist():
        order = genotypes_in_order(k, len(reads))
        chances = (
            part.posterior[0, [genotype.count(allele) for genotype in order]][:, ploidy == k]
            for allele, part in enumerate(parts, 1)
        )
        posterior[0][: len(order), ploidy == k] = math.prod(chances)
    return parts[0]._replace(
        reads=reads[None],
        posterior=posterior / np.maximum(posterior.sum(axis=1, keepdims=True), 1e-30),
        frequency=np.hstack([part.frequency for part in parts]),
        bias=np.hstack([part.bias for part in parts]),
        filters=np.any([part.filters for part in parts], axis=0),
    )


def joined_variant(parts: list[VariantKey]) -> VariantKey:
    widest = max(parts, key=lambda part: len(part.alleles[0]))
    alts = ((spelled_as(part, widest) or ("", ""))[1] for part in parts)
    names = ";".join(dict.fromkeys(part.name for part in parts))
    return widest._replace(name=names, alleles=(widest.alleles[0], *alts))


def parse_panel(reader: VcfReader, batch: Batch, chunk: Chunk, ploidy: Ints) -> PanelBatch:
    """Read the fitted sites that can vary, in groups that have the same modelled alleles.

    `chunk` is the batch as parsed, and `ploidy` is that of the reader's samples.
    """
    variants, groups = [], dict[tuple[int, ...], list[int]]()
    for site in range(len(chunk)):
        variant = chunk.variant(site)
        modelled = _modelled(chunk, site, len(variant.alleles))
        if not has_few_genotypes(ploidy, len(modelled)):
            modelled = ()
        variants.append(variant._replace(alleles=tuple(variant.alleles[a] for a in modelled)))
        if modelled:
            groups.setdefault(modelled, []).append(site)
    split = [
        sisters
        for sisters in chunk.sisters
        if all(variants[site].alleles for site in sisters.records)
        and has_few_genotypes(ploidy, len(sisters.records) + 1)
    ]

    def calls() -> Iterator[tuple[list[int], PanelCalls]]:
        for modelled, sites in groups.items():
            # GP is read as wide as the group needs, so the rarer groups get a chunk of their own.
            own = chunk if modelled == (0, 1) else reader.parse_narrowed([batch[s] for s in sites])
            places = sites if own is chunk else list(range(len(sites)))
            found = _calls(own, places, np.array(modelled), ploidy, reader.name)
            yield sites, found
            for joined, (records, reads) in enumerate(split * (own is chunk), len(variants)):
                rows = ([sites.index(record)] for record in records)
                parts = [PanelCalls._make(values[row] for values in found) for row in rows]
                yield [joined], joined_calls(parts, reads, ploidy)

    wholes = [joined_variant([variants[site] for site in sisters.records]) for sisters in split]
    return PanelBatch(variants, calls(), wholes)


def empty_record(site: VariantKey, samples: int, source: str) -> Record:
    """Make a record of a panel's site, in which no sample has reads."""
    ref, *alts = site.alleles
    info = TAG_STRAND if site.on_tag_strand else "."
    fixed = site.contig, str(site.position), site.name, ref, ",".join(alts), ".", ".", info, "GT"
    return Record("\t".join(fixed).encode() + b"\t." * samples, source)
