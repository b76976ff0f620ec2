"""What every result can do: be saved, become a table, and show itself in a notebook."""

from typing import TYPE_CHECKING, Any

from ..engine import checks
from ..engine.storage import files
from . import html
from .immutable import Immutable

if TYPE_CHECKING:
    import pandas


class Result(Immutable):
    def save(self, path: files.File) -> None:
        """Write this result to one ``.npz`` file, which `load` reads in this release and every later one.

        The file holds no pickle. It has the very name that you give, and replaces an old one only once it is whole.

        Examples
        --------
        >>> import pathlib, tempfile, fastmc as mc
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     mc.estimate([1.0, 2.0, 4.0]).save(path := pathlib.Path(folder, "mean.npz"))
        ...     print(mc.load(path))
        2.33 ± 0.88
        """
        files.write(files.checked("path", path), files.Contents.of("result", self))

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the values as a `pandas.DataFrame`, with a column for each component.

        It has a row for each outcome, each path and time, or each chain and draw. An `Estimate`, or a run with
        ``store=False``, gives its statistics instead.

        Examples
        --------
        >>> import fastmc as mc
        >>> mc.brownian_motion([1, 2], n_paths=3, rng=1).to_pandas().index.names
        FrozenList(['path', 'time'])
        """
        return self._frame(checks.optional("pandas", "pandas"))

    def _frame(self, pandas: Any) -> "pandas.DataFrame":
        raise NotImplementedError

    def _table(self) -> html.Table:
        """A few rows that sum it up. Making them must not warn."""
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return html.rendered(repr(self).strip("<>"), self._table())
