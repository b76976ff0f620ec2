"""A trial: a function of its draws and its `args` alone, which need not take `rng`."""

import inspect
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...plain_draws import generator as twin
from ..recent import Recent
from .arguments import Arguments
from .calling import Layout
from .functions import UserFunction
from .interpreted import PLAIN, QUICK, Way
from .reads import sources
from .values.flow import Declined

LAYOUT = Layout(draws=True, shapes=())
_PROBE_DRAWS = 20_000  # a longer trial is not run in Python just to learn the shape of its result
_probes = Recent(64)  # by the inventory's key and the names of the `kwargs`


class _Probe(NamedTuple):
    """What calling a trial in Python has shown, beside the shape of its result."""

    takes_rng: bool
    uses_arrays: bool
    draws: int


class TrialFunction(UserFunction):
    may_deposit = True

    def __init__(self, name: str, function: Any, args: Arguments) -> None:
        super().__init__(name, function, "rng", args)
        self.draws = 0  # roughly, that one call makes
        self.has_probed_kind = False  # if not, `kind` is the widest that the compiled code may give
        self._key = self.inventory.key, args.names
        self._is_ambiguous = False

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_key": None}

    def _choose_call(self) -> None:
        """It takes `rng` first unless it has no room for it, or draws elsewhere and gives that place another name."""
        fits_with, fits_without = not self.mismatch(1), not self.mismatch(0)
        self._is_ambiguous = fits_with and fits_without
        if not self._is_ambiguous:
            self.takes_rng = fits_with or not fits_without and self.first_parameter() == "rng"
        elif self.first_parameter() == "rng":
            self.takes_rng = not any(map(sources.is_generator, self.args.split(self.args.values)[0][:1]))
        else:
            self.takes_rng = not self.inventory.generators
        if not self.takes_rng:
            self.signature = self.signature.replace("(rng, ", "(").replace("(rng)", "()")

    def first_parameter(self) -> str:
        with suppress(ValueError):
            return next(iter(inspect.signature(self.function).parameters), "")
        return ""

    def named_generators(self) -> list[Any]:
        """Those that a script may have seeded before the call."""
        return sources.behind(self.inventory.generators)

    def prepare(self, seed: int, paths: range, max_draws: int, compiles: bool) -> None:
        """Learn how it is called, its result's shape and roughly its length. Raises `OutOfDraws` if it is endless."""
        found = None
        if (probe := _probes.get(self._key)) is not None:
            self.takes_rng, self.draws = probe.takes_rng, probe.draws
            if probe.uses_arrays:
                self.use_arrays()
            found = self.recalled(LAYOUT) if compiles else None
        else:
            self._choose_call()
        self.note_example(paths[0], ())
        if found is not None and not isinstance(found, Declined):
            self.shape, self.kind, self.has_probed_kind = found.shape, found.kind, found.steady
            return
        given = self.args
        self._probe_either_way(seed, paths, max_draws, QUICK if found or not compiles else PLAIN, compiles)
        uses_arrays = self.args is not given or bool(probe and probe.uses_arrays)
        _probes.put(self._key, _Probe(self.takes_rng, uses_arrays, self.draws))

    def _probe_either_way(self, seed: int, paths: range, max_draws: int, way: Way, compiles: bool) -> None:
        """Nothing shows beforehand that a library draws for it, in which case it wants no `rng` either."""
        try:
            self._probe(seed, paths, max_draws, way, compiles)
        except Exception as error:
            if not (self._is_ambiguous and self.takes_rng and self.first_parameter() != "rng"):
                raise
            self.takes_rng = False
            with suppress(Exception):
                self._probe(seed, paths, max_draws, way, compiles)
                if self.habits.borrowed or self.draws > 1:
                    return
            raise error

    def _probe(self, seed: int, paths: range, max_draws: int, way: Way, compiles: bool) -> None:
        rng = twin.of_path(seed, paths[0], max_draws if way.quick else min(_PROBE_DRAWS, max_draws))
        try:
            self.probe(paths[0], rng, way=way)
            self.draws, self.has_probed_kind = rng.latest.state[3], True
        except twin.OutOfDraws:
            if way.quick:
                raise
            if not (compiles and self.infer_shape(LAYOUT)):
                self._probe(seed, paths, max_draws, QUICK, compiles)
            self.draws, self.has_probed_kind = max(self.draws, 10 * _PROBE_DRAWS), True
        if self.sandbox(way).rng.has_seeded and (len(paths) > 1 or not self.args.vary):
            with suppress(twin.OutOfDraws):  # a second trial shows whether the seed is fixed
                self.at(paths[0] + 1, twin.of_path(seed, paths[0] + 1, rng.budget), way=way)

    def kind_of(self, values: np.ndarray | None, seed: int, path: int) -> str:
        """The kind of the first trial's result. That matters only if all values are whole, so it is seldom sought."""
        if not self.has_probed_kind and (values is None or (np.floor(values[:64]) == values[:64]).all()):
            with suppress(Exception, twin.OutOfDraws):
                return self.at(path, twin.of_path(seed, path, _PROBE_DRAWS)).dtype.kind
        return self.kind
