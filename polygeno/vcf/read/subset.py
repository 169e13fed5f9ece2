"""The sites and samples that -r, -R, -s and -S choose. Checking them loads nothing slow."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from polygeno.core.errors import OptionError

if TYPE_CHECKING:
    from polygeno.vcf.read.reader import VcfReader

_NAME = re.compile(r'\s*"[^"]*"\s*(?=,|$)|[^,]+')


def split_names(text: str | None) -> list[str]:
    """Split a list at its commas. As in CSV, a name that holds one goes in double quotes."""
    names = (name.strip() for name in _NAME.findall(text or ""))
    return [name[1:-1] if re.fullmatch('"[^"]*,[^"]*"', name) else name for name in names if name]


@dataclass(frozen=True)
class Subset:
    """The four options as they were typed. A leading ^ on samples means all but these."""

    regions: str | None = None
    regions_file: str | None = None
    samples: str | None = None
    samples_file: str | None = None

    def __post_init__(self) -> None:
        if self.regions is not None and self.regions_file is not None:
            raise OptionError("give -r or -R, not both")
        if self.samples is not None and self.samples_file is not None:
            raise OptionError("give -s or -S, not both")

    @property
    def files(self) -> list[str]:
        listed = self.samples_file and self.samples_file.removeprefix("^")
        return [path for path in (self.regions_file, listed) if path is not None]

    def open(self, path: str, **options: Any) -> "VcfReader":
        """Open this part of a file, with any other `options` of `VcfReader`."""
        from polygeno.vcf.read.reader import VcfReader
        from polygeno.vcf.read.stream.regions import parse_regions, read_regions

        refuse_sharing_stdin([path, *self.files])
        regions = None
        if self.regions is not None:
            regions = parse_regions(self.regions)
        elif self.regions_file is not None:
            regions = read_regions(self.regions_file)
        named = self.samples_file if self.samples is None else self.samples
        if named is not None:
            options |= {"samples": self._names, "exclude_samples": named.startswith("^")}
        return VcfReader(path, regions=regions, **options)

    def _names(self, available: Sequence[str]) -> list[str]:
        """Return the chosen names. The VCF's own settle whether a space parts two of them."""
        from polygeno.core.names import KnownNames
        from polygeno.files.text import decode
        from polygeno.samples.sheet import read_names

        if self.samples_file is not None:
            return read_names(self.samples_file.removeprefix("^"), available)
        # In an ASCII locale, Python leaves the bytes of an accent undecoded.
        typed = decode(os.fsencode(self.samples or "")).removeprefix("^")
        known = KnownNames(available)
        return list(map(known.spelling, [typed] if typed in known else split_names(typed)))


EVERYTHING = Subset()


def refuse_sharing_stdin(paths: Sequence[str]) -> None:
    if sum(path in ("-", "/dev/stdin") for path in paths) > 1:
        raise OptionError("only one input can come from standard input")
