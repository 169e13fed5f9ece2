"""The VCF boundary: records in, count arrays out, and calls back into records. No statistics.

    source ─► reader ─► chunk ─ ─ ─ calls ─► writer ─► sink

`source` gives lines of VCF text from any container (`streams`, `bgzf`, `bcf`, `indexed`). `reader`
batches them, and `chunk` turns a batch into arrays (`depth_fields`, `scan`). `writer` joins a chunk
and its calls into text (`fields`, `columns`, `render`), which `sink` puts in a container.
"""
