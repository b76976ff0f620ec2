"""Small tables for notebooks."""

from collections.abc import Iterable, Sequence
from html import escape
from itertools import islice
from typing import NamedTuple

import numpy as np

MOST_ROWS = 20


class Table(NamedTuple):
    headings: Sequence[str]
    rows: Iterable[Sequence[str]]  # each begins with its label
    notes: Sequence[str] = ()


def component_labels(shape: tuple[int, ...], name: str) -> list[str]:
    return [name + f"[{', '.join(map(str, index))}]" * bool(index) for index in np.ndindex(shape)]


def rendered(caption: str, table: Table) -> str:
    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    rows = list(islice(table.rows, MOST_ROWS + 1))
    rows[MOST_ROWS:] = [["…"] * len(table.headings)] * (len(rows) > MOST_ROWS)
    body = "".join(f"<tr>{cells('th', row[:1])}{cells('td', row[1:])}</tr>" for row in rows)
    head = f"<thead><tr>{cells('th', table.headings)}</tr></thead>"
    return f"<div>{cells('p', [caption])}<table>{head}<tbody>{body}</tbody></table>{cells('p', table.notes)}</div>"
