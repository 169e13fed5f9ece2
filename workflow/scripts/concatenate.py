"""Joins shards. Unlike `bcftools concat`, it copies the records without parsing their numbers."""

import click

from polygeno.cli.failure import run
from polygeno.core.errors import PolygenoError
from polygeno.vcf.header import Header
from polygeno.vcf.read.reader import VcfReader
from polygeno.vcf.write.destination import VcfDestination
from polygeno.vcf.write.sink import open_vcf

# A shard widens the type of a tag whose values do not fit it, so shards may disagree.
_WIDTH = {"Float": 1, "String": 2}


def joint_header(shards: tuple[str, ...]) -> Header:
    """Return the first shard's header, with the contigs and tags that only later ones met."""
    with VcfReader(shards[0], need_depths=False) as reader:
        header = reader.header
    for shard in shards[1:]:
        with VcfReader(shard, need_depths=False) as reader:
            if reader.samples != header.samples:
                raise PolygenoError(f"{shard} has other samples than {shards[0]}; fit it again")
            for kind, declared in reader.header.declared.items():
                for tag in declared.values():
                    first = header.declared[kind].setdefault(tag.id, tag)
                    if _WIDTH.get(tag.type, 0) > _WIDTH.get(first.type, 0):
                        header.declared[kind][tag.id] = tag
    return header


@click.command("concatenate.py")
@click.argument("output")
@click.argument("shards", nargs=-1, required=True)
def concatenate(output: str, shards: tuple[str, ...]) -> None:
    """Write the records of SHARDS, in the order given, to OUTPUT."""
    with open_vcf(VcfDestination(output), joint_header(shards), shards) as sink:
        for shard in shards:
            with VcfReader(shard, need_depths=False) as reader:
                for batch in reader.batches():
                    sink.write_text(b"".join(record.text() + b"\n" for record in batch))


if __name__ == "__main__":
    run(concatenate)
