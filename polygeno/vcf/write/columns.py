"""The output's header, and the columns of each record up to FORMAT."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from polygeno.core.arrays import Calls, Floats, Status
from polygeno.core.fields import Field
from polygeno.vcf.fields import COMMON_FIELDS, STALE, STALE_PREFIXES, STATUS_FILTERS
from polygeno.vcf.header import Declaration, Header, legal_name, plain_value
from polygeno.vcf.read.chunk import Chunk
from polygeno.vcf.read.stream.survey import NUMBER, Survey
from polygeno.vcf.record import ALT, FILTER, FORMAT, ID, INFO, QUAL, REF, format_keys
from polygeno.vcf.write import copying, render

_COPY_AS = {"Integer": copying.AS_INTEGER, "Float": copying.AS_FLOAT}
_STALE_PREFIXES = tuple(prefix.encode() for prefix in STALE_PREFIXES)


@dataclass(frozen=True)
class FormatPlan:
    """What becomes of one FORMAT column."""

    keys: tuple[str, ...]  # of the input
    actions: tuple[int, ...]  # for each of them
    new_ad: int
    column: bytes  # of the output, up to GQ


class Schema:
    """The fields of one run: those that it writes, and those of the input that it drops."""

    def __init__(self, survey: Survey, optional: Sequence[Field], tags: Collection[str]) -> None:
        """Choose the fields that `tags` names from `optional`, which has those of all runs."""
        self.survey, source = survey, survey.header
        self.fields = [*COMMON_FIELDS, *(field for field in optional if field.id in tags)]
        self._dropped = {kind: set(stale) for kind, stale in STALE.items()}
        for kind, dropped in self._dropped.items():
            dropped.update(tag.id for tag in source.declared[kind].values() if tag.number == "G")
        for field in [*COMMON_FIELDS, *optional]:
            # Another program's tag may share a name with one of ours that this run does not write.
            earlier = source.declared[field.kind].get(field.id)
            is_ours = earlier and earlier.description == field.description
            # And its FILTER is never ours to lift.
            if is_ours or (field in self.fields and field.kind != "FILTER"):
                self._dropped[field.kind].add(field.id)
        self._dropped_info = {tag.encode() for tag in (*self._dropped["INFO"], "", ".")}
        self._dropped_filters = {*self._dropped["FILTER"], "PASS", "", "."}
        self._plans: dict[tuple[bytes, int], FormatPlan] = {}

    def header(self, samples: tuple[str, ...], provenance: Sequence[tuple[str, str]]) -> Header:
        source, header = self.survey.header, Header(samples)
        header.declare(Declaration("FILTER", "PASS", description="All filters passed"))
        for declared in source.declared.values():
            for tag in declared.values():
                if self.keeps(tag):
                    header.declare(tag)
        for field in self.fields:
            header.declare(
                Declaration(field.kind, field.id, field.number, field.type, field.description)
            )
        header.meta = [line for line in source.meta if not line[0].startswith("polygeno")]
        header.meta += [(key, plain_value(value)) for key, value in provenance]
        return header

    def keeps(self, tag: Declaration) -> bool:
        is_stale = tag.kind == "INFO" and tag.id.startswith(STALE_PREFIXES)
        return not is_stale and tag.id not in self._dropped.get(tag.kind, ())

    def written(self, kind: str, tags: Collection[str]) -> list[Field]:
        """Return the fields named by `tags`, in the order of the table."""
        fields = [field for field in self.fields if field.kind == kind and field.id in tags]
        if undeclared := set(tags) - {field.id for field in fields}:
            raise KeyError(f"{kind} {sorted(undeclared)} not among the fields given to the writer")
        return fields

    def format_plan(self, chunk: Chunk, site: int) -> FormatPlan:
        column, new_ad = chunk.columns[site][FORMAT], render.NO_AD
        if chunk.counts.needs_ad(site):
            new_ad = render.AD_MISSING if site in chunk.problems else render.AD_FROM_COUNTS
        if (column, new_ad) not in self._plans:
            self._plans[column, new_ad] = self._plan(format_keys(column), new_ad)
        return self._plans[column, new_ad]

    def _plan(self, keys: tuple[str, ...], new_ad: int) -> FormatPlan:
        kept, actions = ["GT"], []
        for key in map(legal_name, keys):
            declared = self.survey.header.declared["FORMAT"].get(key)
            if key == "AD" and new_ad == render.NO_AD and key not in kept:
                action = copying.AS_INTEGER
            elif key in self._dropped["FORMAT"] or key in (*kept, "", "."):
                action = copying.DROP
            else:
                action = _COPY_AS.get(declared.type if declared else "", copying.AS_TEXT)
            actions.append(action)
            kept += [key] * (action != copying.DROP)
        kept += ["AD"] * (new_ad != render.NO_AD) + ["GP", "DS", "GQ"]
        return FormatPlan(keys, tuple(actions), new_ad, ":".join(kept).encode())

    def site_columns(self, chunk: Chunk, calls: Calls, sites: list[int]) -> Iterator[bytes]:
        """Yield the columns from CHROM to INFO of each site."""
        entries = [_entries(field, calls) for field in self.written("INFO", calls.info)]
        own_info = [";".join(filter(None, site)).encode() for site in zip(*entries, strict=True)]
        own_filters = self._own_filters(calls)
        for site in sites:
            columns = chunk.columns[site][:FORMAT]
            for column in (ID, REF, ALT):
                columns[column] = columns[column] or b"."
            if calls.site_quality is not None and math.isfinite(calls.site_quality[site]):
                columns[QUAL] = b"%.6g" % round(calls.site_quality[site], 2)
            elif columns[QUAL] != b"." and not NUMBER.fullmatch(columns[QUAL]):
                columns[QUAL] = b"."
            if site in own_filters or columns[FILTER] not in (b".", b"PASS"):
                names = map(legal_name, chunk.filters(site))
                kept = [name for name in names if name not in self._dropped_filters]
                listed = dict.fromkeys(kept + own_filters.get(site, []))
                columns[FILTER] = ";".join(listed).encode() or b"PASS"
            else:
                columns[FILTER] = b"PASS"
            info = self._kept_info(columns[INFO])
            if own_info and own_info[site]:
                info.append(own_info[site])
            columns[INFO] = b";".join(info) or b"."
            yield b"\t".join(columns)

    def _kept_info(self, column: bytes) -> list[bytes]:
        kept = []
        for entry in column.split(b";"):
            key, _, value = entry.partition(b"=")
            key = self.survey.renamed.get(key, key)
            if key not in self._dropped_info and not key.startswith(_STALE_PREFIXES):
                kept.append(key + b"=" + value if value else key)
        return kept

    def _own_filters(self, calls: Calls) -> dict[int, list[str]]:
        """Return the filters that this run sets, for the sites that have any."""
        unfitted = np.flatnonzero(calls.status).tolist()
        filters = {site: [STATUS_FILTERS[Status(calls.status[site])].id] for site in unfitted}
        for field in self.written("FILTER", calls.filters):
            for site in np.flatnonzero(calls.filters[field.id] & (calls.status == 0)).tolist():
                filters.setdefault(site, []).append(field.id)
        return filters


def _entries(field: Field, calls: Calls) -> list[str]:
    """Return "TAG=values" for each site, or "" where every value is missing."""
    values, prefix = calls.info[field.id], field.id + "="
    if field.type == "Flag":
        return [field.id * is_set for is_set in (values > 0).tolist()]
    if field.number in ("A", "R"):
        starts, ends = calls.first_row[:-1] + (field.number == "A"), calls.first_row[1:]
    else:
        width = math.prod(values.shape[1:])
        starts = np.arange(len(values)) * width
        ends = starts + width
    values = values.ravel()
    if (ends - starts == 1).all():
        return [
            prefix + text if text != "." else "" for text in _texts(field, values[starts], calls)
        ]
    texts = _texts(field, values, calls)
    entries = []
    for start, end in zip(starts.tolist(), ends.tolist(), strict=True):
        given = [text for text in texts[start:end] if text != "."]
        listed = given if field.padded else texts[start:end]
        entries.append(prefix + ",".join(listed) if given else "")
    return entries


def _texts(field: Field, values: Floats, calls: Calls) -> list[str]:
    is_given = np.isfinite(values)
    # Readers hold floats in 32 bits, which have no room for the smallest p-values.
    numbers = np.where(is_given & (np.abs(values) >= 1e-37), values, 0).tolist()
    if field.type == "String":
        labels = [_escape(label) for label in calls.labels[field.id]]
        texts = [labels[int(number)] for number in numbers]
    else:
        style = "%d " if field.type == "Integer" else field.style + " "
        texts = (style * len(numbers) % tuple(numbers)).split()
    for index in np.flatnonzero(~is_given).tolist():
        texts[index] = "."
    return texts


def _escape(label: str) -> str:
    """Percent-encode what would end an INFO value (VCF 4.3, section 1.2)."""
    return "".join(f"%{ord(char):02X}" if char in "%:;=, \t\r\n" else char for char in label)
