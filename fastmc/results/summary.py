"""The table that sums up some chains."""

from collections.abc import Sequence

import numpy as np

from . import html
from .estimate import with_error


class Summary(str):
    """A table. ``columns`` holds its numbers, by heading."""

    columns: dict[str, np.ndarray]
    _table: html.Table

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return html.rendered("", self._table)


def _format_of(heading: str) -> str:
    return ",.0f" if heading.startswith("ess") else ".3f" if heading == "r_hat" else ".4g"


def tabulated(labels: Sequence[str], columns: dict[str, np.ndarray], notes: list[str]) -> Summary:
    """A row for each label, above the notes. The first two columns, the mean and its error, share a cell."""
    headings = list(columns)[2:]
    rows = [["", "mean ± mcse", *headings]]
    for k, label in enumerate(labels):
        cells = [format(columns[heading][k], _format_of(heading)) for heading in headings]
        rows.append([label, with_error(columns["mean"][k], columns["mcse"][k]), *cells])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    table = Summary("\n".join(lines + notes))
    table.columns, table._table = columns, html.Table(rows[0], rows[1:], notes)
    return table
