"""From a file or pipe to its lines, as bytes. Its compression is told from its content."""

import bz2
import gzip
import io
import lzma
import os
import sys
import zlib
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import IO, Any

from polygeno.core.errors import PolygenoError
from polygeno.core.limits import MAX_LINE_BYTES
from polygeno.files import bgzf
from polygeno.files.text import with_narrow_characters

PIECE_SIZE = 1 << 16
# The form of a text is judged from at least so many of its first bytes.
_START_SIZE = 256
BCF_MAGIC = b"BCF\x02"

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_UNREADABLE = {
    b"PK\x03\x04": "a zip archive or Excel workbook; save it as CSV or tab-delimited text",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV or tab-delimited text",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; pipe it in through `zstd -dc`",
    b"BAM\x01": "a BAM file; count its reads first, as with `bcftools mpileup -a AD`",
    b"CRAM": "a CRAM file; count its reads first, as with `bcftools mpileup -a AD`",
    b"TBI\x01": "an index; give the file that it belongs to",
    b"CSI\x01": "an index; give the file that it belongs to",
}


def open_input(path: str) -> IO[bytes]:
    """Open a file, or - for standard input, unbuffered, so that a pipe is read as data come."""
    try:
        if path != "-":
            return open(path, "rb", buffering=0)
        if sys.stdin is None or sys.stdin.isatty():
            raise PolygenoError("nothing is piped to standard input; name a file in place of -")
        try:
            return open(sys.stdin.fileno(), "rb", buffering=0, closefd=False)
        except io.UnsupportedOperation:  # a caller has put an object in its place
            return sys.stdin.buffer
    except OSError as error:
        raise PolygenoError(f"cannot read {path}: {error.strerror}") from error


def require_end_marker(file: IO[bytes], name: str) -> None:
    """Refuse a truncated BGZF file before any work is spent on it."""
    descriptor, marker = file.fileno(), bgzf.END_MARKER
    if bgzf.is_bgzf(os.pread(descriptor, bgzf.HEADER_SIZE, 0)):
        start = max(os.fstat(descriptor).st_size - len(marker), 0)
        if os.pread(descriptor, len(marker), start) != marker:
            raise bgzf.missing_end_marker(name)


def unpack(file: IO[bytes], name: str) -> io.BufferedReader:
    """Return the content of a file: BCF, or text whose lines end in LF and suit `decode`."""
    pieces = _decompressed(_pieces(file.read, name), name)
    start, pieces = _peek(pieces, len(BCF_MAGIC))
    for magic, what in _UNREADABLE.items():
        if start.startswith(magic):
            raise PolygenoError(f"{name} is {what}")
    return as_file(pieces if start.startswith(BCF_MAGIC) else _limited(_plain_text(pieces), name))


def shorten(text: str, length: int = 40) -> str:
    """Cut a piece of the input short, for quoting in a message."""
    return text if len(text) <= length else text[:length] + "..."


def _pieces(read: Callable[[int], bytes], name: str) -> Iterator[bytes]:
    try:
        while piece := read(PIECE_SIZE):
            yield piece
    except EOFError:
        raise PolygenoError(f"{name} is truncated; {bgzf.COPY_AGAIN}") from None
    except (OSError, zlib.error, lzma.LZMAError) as error:
        if isinstance(error, OSError) and error.errno:
            raise PolygenoError(f"cannot read {name}: {error.strerror}") from error
        raise PolygenoError(f"{name} is corrupt ({error}); {bgzf.COPY_AGAIN}") from None


def _peek(pieces: Iterator[bytes], size: int) -> tuple[bytes, Iterator[bytes]]:
    """Return at least `size` bytes if there are as many, and the stream from its start."""
    start = b""
    while len(start) < size and (piece := next(pieces, None)) is not None:
        start += piece
    return start, chain([start], pieces)


def _decompressed(pieces: Iterator[bytes], name: str) -> Iterator[bytes]:
    # A second round undoes the gzip that a web server has put around a compressed file.
    for _ in range(2):
        start, pieces = _peek(pieces, bgzf.HEADER_SIZE)
        opener = next((f for magic, f in _DECOMPRESSORS.items() if start.startswith(magic)), None)
        if bgzf.is_bgzf(start):
            pieces = bgzf.decompress(as_file(pieces), name)
        elif opener:
            pieces = _pieces(opener(as_file(pieces)).read1, name)
    return pieces


def _plain_text(pieces: Iterator[bytes]) -> Iterator[bytes]:
    start, pieces = _peek(with_narrow_characters(*_peek(pieces, _START_SIZE)), _START_SIZE)
    if b"\r" in start[:-1] and b"\n" not in start:  # as Excel for the Mac saves text
        return (piece.replace(b"\r", b"\n") for piece in pieces)
    return pieces


def _limited(pieces: Iterator[bytes], name: str) -> Iterator[bytes]:
    """Refuse a line as soon as it passes the limit, before any reader has to hold more of it."""
    unfinished = 0
    for piece in pieces:
        end = piece.find(b"\n")
        unfinished += end if end >= 0 else len(piece)
        if unfinished > MAX_LINE_BYTES:
            raise PolygenoError(
                f"{name} has a line longer than the limit of {MAX_LINE_BYTES >> 20} MiB; "
                "check that it is the right file, and that it has kept its line ends"
            )
        if end >= 0:
            unfinished = len(piece) - 1 - piece.rfind(b"\n")
        yield piece


def as_file(pieces: Iterable[bytes]) -> io.BufferedReader:
    return io.BufferedReader(_Joined(pieces), PIECE_SIZE)


class _Joined(io.RawIOBase):
    """Pieces of bytes, read as one file."""

    def __init__(self, pieces: Iterable[bytes]) -> None:
        self._pieces = filter(None, pieces)
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._pieces, b""))
        size = min(len(buffer), len(rest))
        buffer[:size] = rest[:size]
        self._rest = rest[size:]
        return size
