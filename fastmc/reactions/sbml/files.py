"""From a file to a libSBML document.

Python's own parser reads the file first, and libSBML gets only the plain UTF-8 that is written back from it: no
document type, entity or annotation. So no file can reach another file or the network, or exhaust libSBML's stack.
"""

import codecs
import gzip
import os
import re
import zlib
from typing import Any
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from ...engine import checks

MAX_BYTES, MAX_NESTING, MAX_OPERANDS = 100 * 2**20, 1000, 5000
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level(\d)")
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
    def __init__(self) -> None:
        self.parts: list[str] = []
        self.children = [0]  # of each open element
        self.skipping, self.level_3 = 0, False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        name = tag.rpartition(":")[2]
        if not self.parts:
            self._root(tag, attributes)
        self.children[-1] += 1
        self.children.append(0)
        if len(self.children) > MAX_NESTING:
            raise ValueError(f"its elements are nested more than {MAX_NESTING:,} deep")
        if self.skipping or name in _SKIPPED:
            self.skipping += 1
            return
        attributes = (_DEFAULTS.get(name, {}) if self.level_3 else {}) | attributes
        self.parts.append(f"<{tag}{''.join(f' {key}={quoteattr(value)}' for key, value in attributes.items())}>")

    def _root(self, tag: str, attributes: dict[str, str]) -> None:
        prefix, _, name = tag.rpartition(":")
        level = _CORE.match(attributes.get(f"xmlns:{prefix}" if prefix else "xmlns", ""))
        if name != "sbml" or not level:
            raise ValueError(f"it is XML but not SBML: its root is <{tag}>, not an <sbml> in SBML's namespace")
        if level[1] not in "23":
            raise ValueError(f"it is SBML Level {level[1]}, which is not supported; convert it to Level 2 or 3")
        self.level_3 = level[1] == "3"
        for key, value in attributes.items():
            if key.endswith(":required") and value.strip() in ("true", "1"):
                raise ValueError(f"it requires the SBML package {key.partition(':')[0]!r}, which is not supported")

    def end(self, tag: str) -> None:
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


def _rewritten(text: str) -> str:
    text = re.sub(r"^<\?xml[^>]*>", "", text.lstrip("\ufeff \t\r\n").rstrip("\0\x1a \t\r\n"))
    if not text.lstrip().startswith("<"):
        raise ValueError(f"it is not SBML: it begins with {text[:30]!r}, which is not XML" if text else "it is empty")
    rewriter, parser = _Rewriter(), expat.ParserCreate()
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


def document(path: Any) -> Any:
    libsbml = checks.optional("libsbml", "sbml")
    if not isinstance(path, str | bytes | os.PathLike):
        raise TypeError(f"path must be the name of an SBML file, not {checks.show(path)}")
    if isinstance(path, str) and path.lstrip().startswith("<") and not os.path.exists(path):
        raise ValueError("that is XML text; save it to a file, and give the file's name")
    parsed = libsbml.readSBMLFromString(_rewritten(_text(_bytes(path))))
    for error in map(parsed.getError, range(parsed.getNumErrors())):
        lenient = "'fast'" in error.getMessage() or error.getErrorId() in (
            libsbml.EmptyListElement,
            libsbml.EmptyListInReaction,
            libsbml.EmptyListInKineticLaw,
        )
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not lenient:
            detail = " ".join(error.getMessage().strip().rpartition("\n")[2].split())
            raise ValueError(f"it is not valid SBML: {error.getShortMessage()}. {detail}")
    if parsed.getModel() is None:
        raise ValueError("it holds no model")
    return parsed
