"""Keeping a call's finished work in a file, so that the same call can go on after its process has died.

A call asks the scheduler for the same ranges of paths, in the same order, each time that it is made. So the file need
only hold what each request has given so far, under its number.
"""

import inspect
import os
import time
from collections.abc import Callable, Mapping, Set
from functools import wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from ..errors import StorageWarning, tell, warn
from ..frontend.reads.digests import digest, is_plain_data
from ..storage import files

P = ParamSpec("P")
R = TypeVar("R")
INTERVAL = 5.0  # seconds
_MOST_SHARE = 0.05  # of the run's time that goes on writing
_QUICK = 2**26  # bytes that can be written without holding up Ctrl-C
_FREE = ("rng", "workers", "progress", "checkpoint")  # these may differ when a call is repeated; the seed is apart
_DIGESTS = 2  # the way in which they are made. The first agrees with it on plain data alone
_REMEDY = "Repeat the first call, or remove that file, or choose another"


class Checkpoint:
    def __init__(self, path: Path, call: dict[str, str], with_code: Set[str]) -> None:
        """`call` has a digest of each argument. Those `with_code` are more than plain data."""
        self.path, self._call, self._with_code = path, call, with_code
        self.seed: int | None = None
        self._unchecked: list[str] = []  # the arguments that the file cannot be compared with
        self._work: dict[str, Callable[[], Any]] = {}
        self._requests, self._changed, self._warned = 0, False, False
        self._due = time.monotonic() + INTERVAL
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"checkpoint must be a file in a folder that exists, not {str(path)!r}")
        self._saved: dict[str, Any] = self._read() if path.exists() and os.path.getsize(path) else {}
        self.is_resumed = self.seed is not None

    def _read(self) -> dict[str, Any]:
        stored = files.read(self.path, "checkpoint")
        theirs, self.seed = stored["call"], stored["seed"]
        differing = [name for name in {**self._call, **theirs} if theirs.get(name) != self._call.get(name)]
        if stored.get("digests", 1) != _DIGESTS:
            self._unchecked = [name for name in differing if name in self._with_code and name in theirs]
        if differing := [name for name in differing if name not in self._unchecked]:
            what = "call" if "call" in differing else " and ".join(differing)
            raise ValueError(f"the checkpoint {self.path} is of a run with another {what}. {_REMEDY}")
        return stored["work"]

    def agreed_seed(self, seed: int, given: bool) -> int:
        """A call with no seed of its own takes the file's."""
        if self.seed is not None and given and seed != self.seed:
            raise ValueError(f"the checkpoint {self.path} is of a run with another seed, rng={self.seed}. {_REMEDY}")
        if unchecked := " and ".join(self._unchecked):
            self._unchecked = []
            warn(
                f"an earlier release wrote the checkpoint {self.path}, so fastmc cannot check that this call has the "
                f"same {unchecked}. The run goes on from it; remove that file if you have changed the model"
            )
        files.remove_drafts(self.path)
        self.seed = seed if self.seed is None else self.seed
        return self.seed

    def next_request(self) -> str:
        self._requests += 1
        return str(self._requests)

    def recall(self, name: str) -> Any:
        """What the file has of that piece of work, or None. It must be noted again."""
        return self._saved.pop(name, None)

    def note(self, name: str, work: Callable[[], Any], new: bool = True) -> None:
        """`work` gives what has finished, whenever it is called."""
        self._work[name], self._changed = work, self._changed or new

    def write_if_due(self) -> None:
        if (began := time.monotonic()) >= self._due and self._changed:
            self.write()
            took = time.monotonic() - began
            self._due = began + max(INTERVAL, took / _MOST_SHARE)

    def write(self, hurried: bool = False) -> None:
        if not self._changed:
            return
        work = self._saved | {name: give() for name, give in self._work.items()}
        contents = files.Contents.of(
            "checkpoint", {"call": self._call, "digests": _DIGESTS, "seed": self.seed, "work": work}
        )
        try:
            if not (hurried and contents.nbytes > _QUICK):
                files.write(self.path, contents)
                self._changed = False
        except OSError as error:
            self._complain(f"the checkpoint {self.path} could not be written ({error.strerror}); the run goes on")

    def _complain(self, message: str) -> None:
        if not self._warned:
            self._warned = True
            try:
                warn(message, StorageWarning)
            except StorageWarning:  # a filter has made it an error, which would lose the run
                tell(message)


def _described(function: Callable[..., Any], args: Any, keywords: Any) -> tuple[dict[str, str], set[str]]:
    """The digest of each argument, and the names of those that are more than plain data.

    Arguments at their defaults are left out, so that a later release can add some.
    """
    signature, call, with_code = inspect.signature(function), {"call": function.__qualname__}, set()
    for name, value in signature.bind(*args, **keywords).arguments.items():
        default = signature.parameters[name].default
        if name == "backend" and value == "numba":
            value = default
        if name == "kwargs" and isinstance(value, Mapping):
            value = dict(sorted(value.items(), key=lambda item: str(item[0]))) or None
        if name not in ("x0", "args"):  # elsewhere 1e6 means 1_000_000
            value, default = (int(x) if type(x) is float and x.is_integer() else x for x in (value, default))
        if name not in _FREE and (named := digest(value)) != digest(default):
            label = "model" if name == "self" else name
            call[label] = named
            with_code.update([] if is_plain_data(value) else [label])
    return call, with_code


def resumable(function: Callable[P, R]) -> Callable[P, R]:
    """Turn a public call's `checkpoint` into a `Checkpoint`, and write that when the call ends, however it does."""

    @wraps(function)
    def call(*args: P.args, **keywords: P.kwargs) -> R:
        if keywords.get("checkpoint") is None:
            return function(*args, **keywords)
        path = files.checked("checkpoint", keywords["checkpoint"]).absolute()
        keywords["checkpoint"] = checkpoint = Checkpoint(path, *_described(function, args, keywords))
        try:
            result = function(*args, **keywords)
        except BaseException as error:
            checkpoint.write(hurried=isinstance(error, KeyboardInterrupt))
            raise
        checkpoint.write()
        return result

    return call
