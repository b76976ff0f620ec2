"""From a file to a libSBML document.

Python's own parser reads the file first, and libSBML gets only the plain UTF-8 that is written back from it: no
document type, entity, annotation or optional package. The files that a `comp` model names must lie beside it, and
libSBML gets such copies of those too. So no file can reach any other file or the network, or exhaust libSBML's stack.
"""

import codecs
import gzip
import os
import re
import tempfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from ...engine import checks

MAX_BYTES, MAX_NESTING, MAX_OPERANDS = 100 * 2**20, 1000, 5000
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(\d)")
_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(?!core)(\w+)/")
_MOST_FILES = 100
_SKIPPED = ("annotation", "notes", "annotation-xml")
# Attributes that Level 3 requires and that older tools leave out, with the values that Level 2 gives them.
_DEFAULTS = {
    "compartment": {"constant": "true"},
    "species": {"hasOnlySubstanceUnits": "false", "boundaryCondition": "false", "constant": "false"},
    "parameter": {"constant": "true"},
    "reaction": {"reversible": "true"},
    "speciesReference": {"constant": "true"},
    "event": {"useValuesFromTriggerTime": "true"},
    "trigger": {"initialValue": "true", "persistent": "true"},
    "unit": {"exponent": "1", "scale": "0", "multiplier": "1"},
}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"), (b"<\0", "utf-16-le"), (b"\0<", "utf-16-be"),
)  # fmt: skip


def _bytes(path: Any) -> bytes:
    with open(path, "rb") as file:
        try:
            data = (gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file).read(MAX_BYTES + 1)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"its gzip data is truncated or damaged ({error})") from None
    if len(data) > MAX_BYTES:
        raise ValueError(f"it is too large: the limit is {MAX_BYTES >> 20} MiB, unpacked")
    if data.startswith(b"PK\x03\x04"):
        raise ValueError("it is a zip or COMBINE archive; unpack it, and give the SBML file inside")
    return data


def _text(data: bytes) -> str:
    """By its mark, else as UTF-8 if it is, else as it declares, else as Latin-1: editors keep stale declarations."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    declared = re.match(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)", data[:200])
    for encoding in ("utf-8", declared[1].decode() if declared else "latin-1"):
        try:
            if "<" in (text := data.decode(encoding)):
                return text
        except (UnicodeError, LookupError):
            continue
    return data.decode("latin-1")


class _Rewriter:
    def __init__(self, copy_of: Callable[[str], str]) -> None:
        self.parts: list[str] = []
        self.children = [0]  # of each open element
        self.packages: list[dict[str, str | None]] = [{}]  # by prefix, within each
        self.defaults: dict[str, dict[str, str]] = {}
        self.skipping, self.copy_of = 0, copy_of

    def _package(self, name: str) -> str | None:
        """Of an element, or of an attribute that has a prefix or declares one."""
        prefix, _, rest = name.rpartition(":")
        return self.packages[-1].get(rest if prefix == "xmlns" else prefix)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name, declared = (
            tag.rpartition(":")[2],
            {key[6:]: uri for key, uri in attributes.items() if key.partition(":")[0] == "xmlns"},
        )
        self.packages.append(
            self.packages[-1] | {key: (m := _PACKAGE.match(uri)) and m[1] for key, uri in declared.items()}
            if declared
            else self.packages[-1]
        )
        if not self.parts:
            self._root(tag, attributes)
        self.children[-1] += 1
        self.children.append(0)
        if len(self.children) > MAX_NESTING:
            raise ValueError(f"its elements are nested more than {MAX_NESTING:,} deep")
        if self.skipping or name in _SKIPPED or self._package(tag) not in (None, "comp"):
            self.skipping += 1
            return
        attributes = self.defaults.get(name, {}) | attributes
        attributes = {
            key: x for key, x in attributes.items() if self._package(key) in (None, "comp") and not key.endswith("md5")
        }
        if name == "externalModelDefinition":
            attributes |= {key: self.copy_of(x) for key, x in attributes.items() if key.rpartition(":")[2] == "source"}
        self.parts.append(f"<{tag}{''.join(f' {key}={quoteattr(value)}' for key, value in attributes.items())}>")

    def _root(self, tag: str, attributes: dict[str, str]) -> None:
        prefix, _, name = tag.rpartition(":")
        level = _CORE.match(attributes.get(f"xmlns:{prefix}" if prefix else "xmlns", ""))
        if name != "sbml" or not level:
            raise ValueError(f"it is XML but not SBML: its root is <{tag}>, not an <sbml> in SBML's namespace")
        if level[1] not in "23":
            raise ValueError(f"it is SBML Level {level[1]}, which is not supported; convert it to Level 2 or 3")
        if level[1] == "3":
            slow = {"fast": "false"} if attributes.get("version") == "1" else {}
            self.defaults = _DEFAULTS | {"reaction": _DEFAULTS["reaction"] | slow}
        for key, value in attributes.items():
            if key.endswith(":required") and value.strip() in ("true", "1") and self._package(key) != "comp":
                raise ValueError(f"it requires the SBML package {key.partition(':')[0]!r}, which is not supported")

    def end(self, tag: str) -> None:
        self.packages.pop()
        if self.children.pop() > MAX_OPERANDS and tag.rpartition(":")[2] in ("apply", "piecewise"):
            raise ValueError(f"an expression has more than {MAX_OPERANDS:,} operands")
        if self.skipping:
            self.skipping -= 1
        else:
            self.parts.append(f"</{tag}>")

    def characters(self, text: str) -> None:
        if not self.skipping:
            self.parts.append(escape(text))


def _refuse_entity(name: str, *_: Any) -> None:
    raise ValueError(f"it uses the XML entity {name!r}; entities are refused, as they can reach outside the file")


def _rewritten(text: str, copy_of: Callable[[str], str]) -> str:
    text = re.sub(r"^<\?xml[^>]*>", "", text.lstrip("\ufeff \t\r\n").rstrip("\0\x1a \t\r\n"))
    if not text.lstrip().startswith("<"):
        raise ValueError(f"it is not SBML: it begins with {text[:30]!r}, which is not XML" if text else "it is empty")
    rewriter, parser = _Rewriter(copy_of), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = rewriter.start, rewriter.end
    parser.CharacterDataHandler, parser.buffer_text = rewriter.characters, True
    parser.EntityDeclHandler = parser.SkippedEntityHandler = parser.AttlistDeclHandler = _refuse_entity
    ended = False
    try:
        parser.Parse(text, False)
        ended = True
        parser.Parse("", True)
    except expat.ExpatError as error:
        raise ValueError(
            f"{'it is truncated: the XML ends early' if ended else 'it is not well-formed XML'} ({error})"
        ) from None
    return '<?xml version="1.0" encoding="UTF-8"?>\n' + "".join(rewriter.parts)


class _Copies:
    """Rewritten copies of the files that a model names, in a folder that is made when it is first needed."""

    def __init__(self, path: Any, cleanup: ExitStack) -> None:
        self._home, self._cleanup = Path(os.path.realpath(os.fsdecode(path))).parent, cleanup
        self._names: dict[Path, str] = {}
        self.folder: Path | None = None

    def __call__(self, source: str) -> str:
        name = source.removeprefix("file:").removeprefix("./")
        file = Path(os.path.realpath(self._home / name))
        if re.search(r"[:/\\]", name) or file.parent != self._home or not file.is_file():
            raise ValueError(f"it refers to the model {source!r}, which is not a file beside it; put a copy there")
        if file not in self._names:
            if len(self._names) == _MOST_FILES:
                raise ValueError(f"it refers to more than {_MOST_FILES} other files")
            self.folder = self.folder or Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
            self._names[file] = f"{len(self._names)}.xml"
            (self.folder / self._names[file]).write_text(_rewritten(_text(_bytes(file)), self), "utf-8")
        return self._names[file]


def _check(libsbml: Any, parsed: Any, problem: str) -> None:
    for error in map(parsed.getError, range(parsed.getNumErrors())):
        lenient = "'fast'" in error.getMessage() or error.getErrorId() in (
            libsbml.EmptyListElement,
            libsbml.EmptyListInReaction,
            libsbml.EmptyListInKineticLaw,
        )
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not lenient:
            detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
            raise ValueError(f"{problem}: {error.getShortMessage()}. {detail}")


def _flatten(libsbml: Any, parsed: Any, folder: Path | None) -> None:
    if folder is not None:
        parsed.setLocationURI(f"file:{folder / 'main.xml'}")
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    for category in (libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, libsbml.LIBSBML_CAT_MODELING_PRACTICE):
        parsed.setConsistencyChecks(category, False)
    if parsed.convert(options) != libsbml.LIBSBML_OPERATION_SUCCESS:
        _check(libsbml, parsed, "its comp submodels cannot be flattened")
        raise ValueError("its comp submodels cannot be flattened")


def document(path: Any) -> Any:
    libsbml = checks.optional("libsbml", "sbml")
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be the name of an SBML file, not {checks.show(path)}")
    if isinstance(path, str) and path.lstrip().startswith("<") and not os.path.exists(path):
        raise ValueError("that is XML text; save it to a file, and give the file's name")
    with ExitStack() as cleanup:
        copies = _Copies(path, cleanup)
        parsed = libsbml.readSBMLFromString(_rewritten(_text(_bytes(path)), copies))
        _check(libsbml, parsed, "it is not valid SBML")
        if parsed.getModel() is None:
            raise ValueError("it holds no model")
        if (comp := parsed.getModel().getPlugin("comp")) is not None and comp.getNumSubmodels():
            _flatten(libsbml, parsed, copies.folder)
    return parsed
