"""From a kernel to its machine code, with numba. Imported only when the cache lacks that code."""
