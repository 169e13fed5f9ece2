"""The VCF that a command is asked to write. Describing it loads nothing that is slow."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from polygeno.core.errors import OptionError
from polygeno.core.version import __version__
from polygeno.files.output import is_regular_output
from polygeno.vcf.header import Declaration, Header, plain_value

ALLELE_DEPTHS = Declaration("FORMAT", "AD", "R", "Integer", "Reads of each allele")
_TYPE_OF_SUFFIX = {".gz": "z", ".bgz": "z", ".bcf": "b"}


@dataclass(frozen=True)
class VcfDestination:
    path: str | None  # None is standard output
    command: str = ""  # the command line, which goes into the header
    output_type: str | None = None  # v, z, u or b, as in bcftools; None leaves it to the suffix
    level: int | None = None
    write_index: str | None = None  # csi or tbi

    def __post_init__(self) -> None:
        if self.write_index and not (is_regular_output(self.path) and self.is_compressed):
            names = "-o NAME.vcf.gz or -o NAME.bcf"
            raise OptionError(f"--write-index needs a compressed file: {names}")
        if self.write_index == "tbi" and self.is_bcf:
            raise OptionError("BCF cannot have a TBI index; ask for csi")

    @property
    def _type(self) -> str:
        suffix = os.path.splitext(self.path or "")[1].lower()
        return self.output_type or _TYPE_OF_SUFFIX.get(suffix, "v")

    @property
    def is_bcf(self) -> bool:
        return self._type in ("u", "b")

    @property
    def is_compressed(self) -> bool:
        return self._type in ("z", "b")

    def stamp(self, subcommand: str) -> list[tuple[str, str]]:
        """Return the keys and values of the header lines that say what made the file."""
        return [
            (f"polygeno_{subcommand}_version", __version__),
            (f"polygeno_{subcommand}_command", plain_value(self.command)),
        ]

    def new_header(
        self, subcommand: str, declarations: Iterable[Declaration], samples: Sequence[str] = ()
    ) -> str:
        """Return the header of a VCF that is not made from another."""
        lines = ["##fileformat=VCFv4.3"]
        lines += [f"##{key}={value}" for key, value in self.stamp(subcommand)]
        lines += [declaration.line() for declaration in declarations]
        return "\n".join([*lines, Header(tuple(samples)).column_line(), ""])
