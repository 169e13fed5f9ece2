"""What must be looked up or sorted, but may not fit in memory."""

import sqlite3
from collections.abc import Iterable
from typing import Any

from polygeno.core.errors import PolygenoError


class TemporaryDatabase(sqlite3.Connection):
    """It has no name, so it is removed as soon as it is made, and lasts until it is closed."""

    def __init__(self, schema: str, contents: str) -> None:
        super().__init__("", check_same_thread=False)
        self.executescript("pragma journal_mode = off;" + schema)
        self._contents = contents

    def run(self, statement: str, values: Iterable[Any] = (), many: bool = False) -> sqlite3.Cursor:
        try:
            if many:
                return self.executemany(statement, values)
            return self.execute(statement, tuple(values))
        except sqlite3.OperationalError as error:
            raise PolygenoError(
                f"cannot keep {self._contents} in a temporary file: {error}; "
                "set TMPDIR to a folder with room"
            ) from None
