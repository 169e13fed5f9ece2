"""The last stage: text of records into a container, and its index."""

import io
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import pysam

from polygeno.core.errors import PolygenoError
from polygeno.files import bgzf
from polygeno.files.output import StrPath, atomic_output
from polygeno.vcf.bcf import BcfEncoder
from polygeno.vcf.header import Header, parse_header
from polygeno.vcf.write.destination import VcfDestination

# Level 6 makes our records 14 % smaller, in four times as long.
DEFAULT_LEVEL = 1


class VcfSink:
    """Writes a header, and then blocks of records. `open_vcf` makes one."""

    def __init__(self, file: BinaryIO, destination: VcfDestination, header: str | Header) -> None:
        self._file, self.destination, self._bcf = file, destination, None
        if destination.is_bcf:
            if isinstance(header, str):
                header = parse_header(io.StringIO(header), "the output")
            self._bcf = BcfEncoder(header)
            start = self._bcf.header()
        else:
            start = (header if isinstance(header, str) else header.text()).encode()
        self.write(self._compress(start))

    def encode(self, text: bytes | memoryview) -> bytes | memoryview:
        """Encode whole records, each ending in a newline, as they go into the file. Thread-safe."""
        return self._compress(self._bcf.records(text) if self._bcf else text)

    def write(self, encoded: bytes | memoryview) -> None:
        self._file.write(encoded)

    def write_text(self, text: bytes | str) -> None:
        self.write(self.encode(text.encode() if isinstance(text, str) else text))

    def _compress(self, data: bytes | memoryview) -> bytes | memoryview:
        level = DEFAULT_LEVEL if self.destination.level is None else self.destination.level
        return bgzf.compress(data, level) if self.destination.is_compressed else data


@contextmanager
def open_vcf(
    destination: VcfDestination, header: str | Header, inputs: Iterable[StrPath | None] = ()
) -> Iterator[VcfSink]:
    """Open a file that appears, with its index, on a clean exit.

    For BCF, the header must declare every contig and tag of the records.
    """
    path, index_format = destination.path, destination.write_index
    with ExitStack() as files:
        # Entered first, so committed last: committing the data removes any earlier index.
        if index_format:
            index = files.enter_context(atomic_output(f"{path}.{index_format}"))
        file = files.enter_context(atomic_output(path, inputs))
        yield VcfSink(file, destination, header)
        if destination.is_compressed:
            file.write(bgzf.END_MARKER)
        if not index_format:
            return
        file.flush()
        try:
            is_csi = index_format == "csi"  # The preset serves BCF too, which its content shows.
            pysam.tabix_index(file.name, force=True, preset="vcf", index=index.name, csi=is_csi)
        except OSError:
            raise PolygenoError(
                f"cannot index {path}: the disk is full, the records are not sorted, or they "
                "lie past the length in their contig line"
            ) from None
