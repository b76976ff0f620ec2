"""Writing a versioned `.npz` file atomically, and reading one with errors that name the file and the cause."""

import glob
import json
import os
import secrets
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from . import encoding

VERSION = 1
File = str | os.PathLike[str]
_HEADER = "fastmc"  # the entry that holds the JSON


def checked(name: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, not {checks.show(path)}")
    return Path(path).expanduser()


class Contents(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]

    @classmethod
    def of(cls, kind: str, value: Any) -> "Contents":
        arrays: dict[str, np.ndarray] = {}
        return cls({"version": VERSION, "kind": kind, "value": encoding.encode(value, arrays, kind)}, arrays)

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.arrays.values())


def write(path: Path, contents: Contents) -> None:
    """The file is either as it was, or whole and on the disk."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.draft")
    entries: dict[str, Any] = {_HEADER: np.frombuffer(json.dumps(contents.header).encode(), np.uint8)}
    entries |= contents.arrays
    try:
        with open(draft, "xb") as opened:
            np.savez(opened, **entries)
            opened.flush()
            os.fsync(opened.fileno())
        with suppress(OSError):
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def remove_drafts(path: Path) -> None:
    """Those that a killed process has left."""
    target = Path(os.path.realpath(path))
    for draft in target.parent.glob(f".{glob.escape(target.name)}.{'?' * 8}.draft"):
        with suppress(OSError):
            draft.unlink()


def is_archive(path: Path) -> bool:
    with open(path, "rb") as opened:
        return opened.read(2) == b"PK"


class _Refused(Exception):
    pass


def _read(archive: zipfile.ZipFile, kind: str) -> Any:
    def array(name: str) -> np.ndarray:
        with archive.open(f"{name}.npy") as entry:
            values = np.lib.format.read_array(entry, allow_pickle=False)
            entry.read()  # to the end, where its checksum is tested
        return values

    if f"{_HEADER}.npy" not in archive.namelist():
        raise _Refused("was not written by fastmc")
    header = json.loads(array(_HEADER).tobytes())
    if header["version"] > VERSION:
        raise _Refused(
            f"has the newer format version {header['version']}, and this reads up to {VERSION}; upgrade fastmc"
        )
    if header["kind"] != kind:
        remedy = "repeat the call that wrote it" if kind == "result" else "choose another file"
        raise _Refused(f"holds a {header['kind']}, and not a {kind}; {remedy}")
    return encoding.decode(header["value"], array)


def read(path: Path, kind: str) -> Any:
    if not is_archive(path):
        raise ValueError(f"{path} was not written by fastmc")
    try:
        with zipfile.ZipFile(path) as archive:
            return _read(archive, kind)
    except _Refused as cause:
        raise ValueError(f"{path} {cause}") from None
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # damage shows in many ways
        raise ValueError(f"{path} is cut short or damaged ({type(error).__name__}: {error})") from None
