"""Any part of the text of a plain or BGZF file, by its place in that text."""

import io
import os
from array import array
from bisect import bisect_left, bisect_right

from polygeno.files import bgzf


class SeekableText:
    """It keeps no position, so processes can share one. Other compression is read as it is."""

    def __init__(self, descriptor: int, name: str) -> None:
        self._descriptor, self._name = descriptor, name
        self.size = file_size = os.fstat(descriptor).st_size
        # Where each block starts, in the file and in the text; then where the last ends.
        self._offsets, self._starts = array("q", [0]), array("q", [0])
        head = os.pread(descriptor, bgzf.HEADER_SIZE, 0)
        while bgzf.is_bgzf(head):
            end = self._offsets[-1] + bgzf.block_size(head)
            # A block ends in the size of its text.
            tail = os.pread(descriptor, 4 + bgzf.HEADER_SIZE, end - 4)
            self._offsets.append(end)
            self._starts.append(self._starts[-1] + int.from_bytes(tail[:4], "little"))
            head = tail[4:]
        if len(self._offsets) > 1:
            self.size = self._starts[-1] if self._offsets[-1] == file_size else 0

    def read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size)
        if len(self._offsets) == 1 or stop <= start:
            return os.pread(self._descriptor, max(stop - start, 0), start)
        first, last = bisect_right(self._starts, start) - 1, bisect_left(self._starts, stop)
        begin, end = self._offsets[first], self._offsets[last]
        blocks = os.pread(self._descriptor, end - begin, begin) + bgzf.END_MARKER
        text = b"".join(bgzf.decompress(io.BytesIO(blocks), self._name))
        return text[start - self._starts[first] : stop - self._starts[first]]
