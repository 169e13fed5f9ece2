"""Unique names for the rows of a table."""

from collections.abc import Callable
from typing import NamedTuple

from polygeno.core.marker_names import marker_name, numbered
from polygeno.files.database import TemporaryDatabase


class Marker(NamedTuple):
    marker: str
    chrom: str
    pos: int
    ref: str
    alt: str


class UniqueNames:
    """R refuses repeated row names, so a repeat gets _2, _3 and so on.

    The names seen are kept in a temporary database, which spills to disk in place of growing.
    """

    def __init__(self) -> None:
        schema = "create table seen (name text primary key, uses integer) without rowid"
        self._seen = TemporaryDatabase(schema, "marker names")
        self.claimed = self.renamed = self.prefixed = 0
        self.spell: Callable[[str], str] = str  # for a format that cannot hold every name

    def close(self) -> None:
        self._seen.close()

    def claim(self, site: str, alt: str | None = None) -> str:
        """Return the marker's name. `alt` is given where the site has a row for each ALT."""
        site = self.spell(site)
        name = wanted = marker_name(site, alt)
        self.claimed += 1
        self.prefixed += alt is None and wanted != site
        while not self._seen.run("insert or ignore into seen values (?, 1)", [name]).rowcount:
            self._seen.run("update seen set uses = uses + 1 where name = ?", [wanted])
            found = self._seen.run("select uses from seen where name = ?", [wanted])
            name = numbered(wanted, found.fetchone()[0])
        self.renamed += name != wanted
        return name
