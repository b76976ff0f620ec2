"""Running a network from tables. Compiled code runs between events, which are few, and Python fires them."""

from typing import Any

import numpy as np

from ...engine.control import Control
from ...engine.lanes import jit
from ...engine.recent import Recent
from ...plain_draws.streams import Streams
from ...reference.events import BadDelay, Events
from ...status import STATUS, Status
from ..model import inputs, pulses
from ..model.tables import TIMES, tabulate
from . import rejection_ssa, table_leaps
from .problem import Problem
from .rejection_ssa import Workspace, advance
from .table_path import Net, Path, Position, counts_at, record

_tabulated = Recent(16)


@jit.lean_kernel
def _whole_paths(
    net: Net, like: Path, work: Workspace, starts: np.ndarray, budget: int, gives_up: bool, ends: np.ndarray
) -> None:
    """For a model with no conditions. The streams and the outputs of the paths lie one after another."""
    last, values = jit.reals_at(like.times_at)[like.n_times - 1], jit.reals_at(counts_at(like))
    for k in range(ends.shape[1]):
        out_at = like.out_at + 8 * k * like.n_times * net.n_species
        path = Path(
            like.registers_at, like.stream_at + 32 * k, 0, like.control_at, like.times_at, like.n_times, out_at, 0
        )
        for i in range(starts.shape[1]):
            values[i] = starts[min(k, len(starts) - 1), i]
        here = Position(Status.RUNNING.value, 0.0, 0, 0)
        while here.status == Status.RUNNING.value and here.t < last:
            here = advance(net, path, work, here, last, budget, np.int64(-1))
        record(net, path, here.recorded, np.inf)
        ends[0, k], ends[1, k] = here.status or Status.FINISHED.value, here.t
        for i in range(net.n_species):
            ends[2 + i, k] = jit.words_at(out_at)[(like.n_times - 1) * net.n_species + i] = values[i]
        if jit.stopped(like.control_at) or (gives_up and here.status >= Status.FAILED.value):
            return


class _Workspace:
    """What one thread needs."""

    def __init__(self, runner: "TableRunner") -> None:
        job, net = runner.job, runner.net
        self.registers, self._arrays = runner.code.initial.copy(), rejection_ssa.workspace(net)
        self.exact = Workspace(*[array.ctypes.data for array in self._arrays])
        self.x, self.p = np.split(self.registers[TIMES:][: net.n_species + len(job.inputs.parameters)], [net.n_species])
        self.truths, orders = np.zeros(net.n_conditions, np.int64), np.zeros(net.n_species)
        if job.leaps:
            orders[list(job.model.orders)] = list(job.model.orders.values())
        self.leaps = table_leaps.Leaps(
            job.tau or 0.0, job.epsilon, orders, np.empty(net.n_reactions), np.empty((net.n_species, 4))
        )


class TableRunner:
    def __init__(self, job: Problem, control: Control) -> None:
        self.job, self.model, self.control = job, (model := job.model), control
        if (known := _tabulated.get(id(model))) is None:  # which holds its model, so that the id is not used again
            _tabulated.put(id(model), known := (model, *tabulate(model)))
        _, self._tables, self.code = known
        sizes = len(model.species), len(model.channels), len(model.conditions), len(self._tables.timed)
        self.net = Net._make([*[table.ctypes.data for table in self._tables], *sizes])

    def _path(self, work: _Workspace, stream: np.ndarray, out: np.ndarray, log_at: int = 0) -> Path:
        state, times = (work.registers.ctypes.data, stream.ctypes.data, work.truths.ctypes.data), self.job.times
        return Path(*state, self.control.address, times.ctypes.data, len(times), out.ctypes.data, log_at)

    def __call__(self, first: int, out: np.ndarray) -> np.ndarray:
        job, work, n = self.job, _Workspace(self), self.net.n_species
        ends, streams = (
            np.zeros((2 + n + len(job.rows), len(out))),
            Streams(job.seed, first + np.arange(len(out))).state.T.copy(),
        )
        starts = inputs.table([*job.inputs.species, *job.inputs.parameters], first - job.first, len(out))
        if not (self.model.conditions or job.leaps):
            _whole_paths(
                self.net,
                self._path(work, streams, out),
                work.exact,
                starts,
                job.max_events,
                self.control.gives_up,
                ends,
            )
            ends[2 + n :] = starts[:, n:][:, job.rows].T
            return ends
        for k, stream in enumerate(streams):
            ends[:, k] = self.run(starts[min(k, len(starts) - 1)], stream, out[k], work)
            if self.control.stopped or (ends[STATUS, k] >= Status.FAILED and self.control.gives_up):
                break
        return ends

    def run(
        self, start: np.ndarray, stream: np.ndarray, out: np.ndarray, work: _Workspace, log: Any = None
    ) -> list[float]:
        """Returns its column of `ends`. If there is a `log`, rows of time, reaction and counts are added to it."""
        job, model, x, p = self.job, self.model, work.x, work.p
        x[:], p[:] = np.split(start, [len(x)])
        t, left, recorded = 0.0, job.max_events + 1, 0
        events, last_time, jumps = Events(model), job.times[-1], None
        status: float = Status.RUNNING
        with np.errstate(all="ignore"):
            while status == Status.RUNNING and not self.control.stopped:
                scope, left = model.scope(np.float64(t), x, p), left - 1
                try:
                    due = events.next(t, x, p) if model.events else None
                except BadDelay:
                    due, status = None, Status.BAD_DELAY
                if status or left < 0:
                    status = status or Status.OUT_OF_EVENTS
                elif due:
                    status, jumps = (
                        Status.RUNNING if events.assign(*due, x, p) else Status.BAD_EVENT,
                        None if model.assigned else jumps,
                    )
                    if log is not None:
                        log.append(np.array([[t, -1 - due[0], *x]]))
                elif model.until is not None and scope.holds(model.until):
                    status = Status.STOPPED
                elif t >= last_time:
                    status = Status.FINISHED
                else:
                    jumps = pulses.jumps(model.curved, x, p, t, last_time) if jumps is None else jumps
                    stops = (
                        jumps[np.searchsorted(jumps, t, "right")],
                        events.next_time,
                        *[c for c in map(scope, model.instants) if c > t],
                    )
                    after = model.scope(np.nextafter(t, np.inf), x, p)  # `t == 5` holds for an instant only
                    work.truths[:] = [after.holds(condition) for condition in model.conditions]
                    events.held = [bool(now and later) for now, later in zip(events.held, work.truths, strict=False)]
                    here = Position(Status.RUNNING.value, t, 0, recorded)
                    status, t, fired, recorded = self._advance(work, stream, out, here, float(min(stops)), left, log)
                    status, left = Status.RUNNING if status == Status.STOPPED else status, left - fired
        out[recorded:] = x
        return [status, t, *x, *p[job.rows]]

    def _advance(
        self, work: _Workspace, stream: np.ndarray, out: np.ndarray, here: Position, horizon: float, left: int, log: Any
    ) -> Position:
        net, path = self.net, self._path(work, stream, out)
        if self.job.leaps:
            while here.status == Status.RUNNING and here.t < horizon and not self.control.stopped:
                here = table_leaps.leap(net, path, work.leaps, here, horizon, left)
                if here.status == Status.RUNNING and here.t < horizon:
                    here = advance(net, path, work.exact, here, horizon, left, 4 * net.n_reactions)
            return here
        if log is None:
            return advance(net, path, work.exact, here, horizon, left, -1)
        before, spare = work.x.copy(), stream.copy()
        fired = np.empty(
            (advance(net, self._path(work, spare, out), work.exact, here, horizon, left, -1).events, 2)
        )  # a rehearsal counts them
        work.x[:] = before
        log.append(self.job.log_memory(len(fired)))
        here = advance(net, self._path(work, stream, out, fired.ctypes.data), work.exact, here, horizon, left, -1)
        log[-1][:, :2], log[-1][:, 2:] = fired, before + np.cumsum(self.model.changes[fired[:, 1].astype(int)], axis=0)
        return here

    def logged(self, path: int) -> tuple[list[np.ndarray], np.ndarray]:
        log: list[np.ndarray] = []
        stream, out = (
            Streams(self.job.seed, np.array([path])).state[:, 0].copy(),
            np.empty((1, self.net.n_species), np.int64),
        )
        start = inputs.table([*self.job.inputs.species, *self.job.inputs.parameters], path - self.job.first, 1)[0]
        return log, np.array(self.run(start, stream, out, _Workspace(self), log))
