"""Calls in Python of a function that draws, each independent of those before it.

They run on a private copy of the model, in which every generator is a view of the call's stream. Whatever a call
changes in that copy is put back before the next. To look for changes takes as long as the model's data is large, so
it is done after a stretch of calls, and the stretch is made again if any is found.

Large data that calls write to, but have been seen not to read again, is put back only after each stretch. The last call
of the stretch is then made again from the first state, and must give the same.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ...plain_draws import generator as twin
from ...plain_draws.streams import Streams
from . import carryover
from .arguments import ReadOnlyList
from .generators import lending
from .generators.replacing import Views
from .generators.streams import PlainStream
from .holdings import Holding, holdings_of
from .reads import copies
from .reads.inventory import Inventory

_LONGEST_STRETCH = 4096  # calls
_MOST_RESTORED = 500  # items that are put back after each call even if none is seen to be read again
_LARGE = 2**16  # bytes of an array that is shared, read-only, until the function tries to write to it
_EXAMINED_DRAWS, _MOST_EXAMINATIONS = 10**5, 4
Prepared = Callable[[], Any]  # makes one call, on the stream that `rng` is at


@dataclass
class Habits:
    """What a function has been seen to do beside giving its result. All its sandboxes share this."""

    borrowed: list[Any] = field(default_factory=list)  # the global generators that a library draws from for it
    writes_large_arrays: bool = False
    copies_caches: bool = False
    changes: bool = False  # whether it changes anything outside itself, other than by shuffling
    finding: carryover.Finding | None = None  # if it reads what an earlier call has changed


class Sandbox:
    def __init__(
        self, inventory: Inventory, rng: PlainStream, habits: Habits, replace: copies.Replacement, nested: bool
    ) -> None:
        """`replace` may put other functions in the place of a library's. If `nested`, it is inside another's call."""
        self.rng, self._habits, self._inventory, self._nested = rng, habits, inventory, nested
        self._views, self._replace = Views(rng), replace
        self._examinations, self._may_relax, self._has_shuffled = 0, True, False
        self._copy_model()

    def _copy_model(self) -> None:
        self._own: dict[int, Any] = {}  # the copies of arrays and tables, by the id of the original
        self._shares_arrays = False
        copies_caches = self._habits.copies_caches or self._inventory.has_cache_of_changing_globals
        copy = copies.private_copy(self._inventory, self._own_form_of, copies_caches)
        self.function, self.args, made, self._serials = copy
        self._is_relaxed = False  # whether some changes are put back only after a stretch
        changeable = [*made, *self._own.values()]
        self._steady = [holding for x in {id(x): x for x in changeable}.values() for holding in holdings_of(x)]
        self._changing: list[Holding] = []  # these are restored after each call
        self._caches: set[Holding] = set()
        self._stretch = 1

    def _own_form_of(self, value: Any) -> Any:
        if type(value) is np.ndarray:
            return self._own_array(value)
        if hasattr(type(value), "iloc"):
            return self._own.get(id(value)) if id(value) in self._own else self._own.setdefault(id(value), value.copy())
        return list if value is ReadOnlyList else self._views(self._replace(value))

    def _own_array(self, array: np.ndarray) -> np.ndarray:
        """Views of one array stay so."""
        base = array.base if type(array.base) is np.ndarray and array.base.flags.forc else array
        if base.nbytes > _LARGE and not self._habits.writes_large_arrays:
            self._shares_arrays, view = True, array.view()
            view.flags.writeable = False
            return view
        if id(base) not in self._own:
            self._own[id(base)] = base.copy("K")
        if base is array:
            return self._own[id(base)]
        memory = self._own[id(base)].ravel("K")
        return np.ndarray(array.shape, array.dtype, memory, array.ctypes.data - base.ctypes.data, array.strides)

    def each(
        self, states: Sequence[Sequence[int]], budget: float, call: Callable[[int], object], first: int = 0
    ) -> int:
        """`call(k)` for each k from `first` on, with `rng` at `states[k]`. Returns the first k that raises, if any."""
        rng, done, hashed = self.rng, first, self._serials.recent
        with lending.loan(rng.entropy, nested=self._nested) as loan:
            while done < len(states):
                borrowed, changing, k = self._habits.borrowed, self._changing, done
                end = min(done + self._stretch, len(states))
                try:
                    for k in range(done, end):
                        rng.start(states[k], budget)
                        if borrowed:
                            loan.seed(borrowed, states[k])
                        if hashed:
                            hashed.clear()
                        last = call(k)
                        for holding in changing:
                            holding.restore()
                    failed = False
                except (Exception, twin.OutOfDraws):
                    failed = True
                except BaseException:
                    self._copy_model()
                    raise
                if self._is_relaxed and not self._is_repeated(
                    loan, None if failed else last, states[k], budget, partial(call, k)
                ):
                    self._is_relaxed, self._may_relax, self._stretch = False, False, 1
                elif self._has_new_habits(loan, states, range(done, end), call):
                    self._stretch = 1
                elif failed:
                    return k
                else:
                    done, self._stretch = end, min(2 * self._stretch, max(_LONGEST_STRETCH, len(self._steady)))
        return done

    def _is_repeated(
        self, loan: lending.Loan, result: Any, state: Sequence[int], budget: float, call: Prepared
    ) -> bool:
        """Whether the call that has just given that result gives it again from the first state."""
        before = repr(result), self.rng.state
        self._restore_all()
        if result is None:
            return False
        self.rng.start(state, budget)
        loan.seed(self._habits.borrowed, state)
        self._serials.recent.clear()
        try:
            return (repr(call()), self.rng.state) == before
        except (Exception, twin.OutOfDraws):
            return False
        finally:
            self._restore_all()

    def _restore_all(self) -> None:
        for holding in (*self._steady, *self._changing):
            if holding not in self._caches and holding.has_changed():
                holding.restore()

    def once(self, given: twin.Generator, call: Prepared) -> Any:
        """What one call gives or raises, on the stream of `given`. Its `latest` is the stream afterwards."""
        rng = self.rng
        with lending.loan(rng.entropy, nested=self._nested) as loan:
            while True:
                rng.start(given.state, given.budget, given.stopped)
                self._serials.recent.clear()
                was_relaxed = self._is_relaxed
                if borrowed := self._habits.borrowed:
                    loan.seed(borrowed, given.state)
                    loan.drawn_from()
                try:
                    result, error = call(), None
                    result = result.copy() if isinstance(result, np.ndarray | list) else result
                except (Exception, twin.OutOfDraws) as raised:
                    result, error = None, raised
                except BaseException:
                    self._copy_model()
                    raise
                given.fresh().state = rng.state
                if drawn_from := loan.drawn_from():
                    given.latest._word()  # so that the next call on this stream seeds them differently
                if was_relaxed:
                    self._restore_all()
                if self._must_copy_arrays(error):
                    continue
                if not self._has_new_habits(loan, [given.state], range(1), lambda _: call(), drawn_from):
                    if error is not None:
                        raise error
                    return result

    def _must_copy_arrays(self, error: BaseException | None) -> bool:
        if self._shares_arrays and isinstance(error, ValueError) and "read-only" in str(error):
            self._habits.writes_large_arrays = True
            self._copy_model()
            return True
        return False

    def _has_new_habits(
        self,
        loan: lending.Loan,
        states: Sequence[Sequence[int]],
        stretch: range,
        call: Callable[[int], object],
        drawn_from: Sequence[Any] = (),
    ) -> bool:
        """Put everything back. If some calls have left more than was expected, they must be made again."""
        habits = self._habits
        borrowed = [each for each in (*drawn_from, *loan.drawn_from()) if each not in habits.borrowed]
        if borrowed:
            habits.borrowed = [*habits.borrowed, *borrowed]
            loan.put_back()
        changed = []
        for holding in [holding for holding in self._steady if holding.has_changed()]:
            if holding in self._caches and carryover.only_fills(holding.saved, holding.contents()):
                holding.save()
            else:
                changed.append(holding)
        for holding in (*changed, *self._changing):
            holding.restore()
        if changed and self._examined(loan, changed, {k: states[k] for k in stretch}, call).is_cache:
            self._caches.update(changed)
        elif changed and self._can_relax(changed):
            self._is_relaxed = True
        elif changed:
            self._changing = [*self._changing, *changed]
            self._steady = list(set(self._steady).difference(changed))
        return bool(borrowed or changed)

    def _can_relax(self, changed: list[Holding]) -> bool:
        """Either they are large, or calls keep changing other parts of a large model."""
        is_scattered = self._examinations > 2 and sum(holding.size for holding in self._steady) > _MOST_RESTORED
        is_large = sum(holding.size for holding in (*changed, *self._changing)) > _MOST_RESTORED
        is_harmless = self._habits.changes and not self._habits.finding and not self._has_shuffled
        return self._may_relax and is_harmless and (is_large or is_scattered)

    def _examined(
        self,
        loan: lending.Loan,
        changed: list[Holding],
        states: dict[int, Sequence[int]],
        call: Callable[[int], object],
    ) -> carryover.Finding:
        """Learn whether it reads those changes again. The first call that is looked at is one that makes them."""
        habits, rng, watched = self._habits, self.rng, [*changed, *self._changing]
        self._examinations += 1
        if habits.finding or self._examinations > _MOST_EXAMINATIONS:
            return carryover.Finding()

        def outcome(state: Sequence[int], place: int) -> object:
            rng.start(state, state[3] + _EXAMINED_DRAWS)
            rng.shuffled = []
            self._serials.recent.clear()
            loan.seed(habits.borrowed, state)
            try:
                result = repr(np.asarray(call(place), object).tolist())
            except (Exception, twin.OutOfDraws) as error:
                result = type(error).__name__
            return result, rng.state[3]

        def shuffled() -> list[Holding]:
            return [holding for holding in watched if holding.is_only_shuffled(rng.shuffled or ())]

        rng.checks_seeds = False
        for culprit, state in states.items():
            outcome(state, culprit)
            if any(holding.has_changed() for holding in changed):
                break
        reordered = shuffled()
        self._has_shuffled = any(holding in reordered for holding in changed)
        does_more_than_shuffle = any(holding.has_changed() and holding not in reordered for holding in watched)
        for holding in watched:
            holding.restore()
        streams = [state, *Streams(state[0], np.arange(8)).state.T.tolist()]
        finding = carryover.examine(lambda k: outcome(streams[k], culprit), self._inventory.files, watched, shuffled)
        rng.shuffled, rng.checks_seeds = None, True
        loan.drawn_from()
        habits.changes |= does_more_than_shuffle and not finding.only_fills
        if finding.line:
            habits.finding = finding
        return finding
