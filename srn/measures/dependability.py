"""The u/p/w table (Jonsson and Asmussen)."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from srn.measures.result import Result
from srn.measures.table import Tabular

COLUMNS = ("u", "p", "w", "v", "time_between")


class Dependability(Tabular, Mapping[str, dict[str, Result]]):
    """For each service level, its measures by name: `table["full"]["u"]`. `mttf` is the mean time to failure."""

    def __init__(self, rows: dict[str, dict[str, Result]], mttf: Result) -> None:
        self._rows = rows
        self.mttf = mttf

    def __getitem__(self, level: str) -> dict[str, Result]:
        return self._rows[level]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def _table(self) -> tuple[list[str], list[list[Any]]]:
        rows = [
            [level, "operational" if "u" in row else "failure", *(row.get(column) for column in COLUMNS)]
            for level, row in self._rows.items()
        ]
        return ["level", "kind", *COLUMNS], rows
