"""Writes docs/gallery: a page for each script in examples/, with its figures and what it printed.

A script is run as a user runs it, with a folder for its figures. It is run again only once it or fastmc has changed.
"""

import ast
import functools
import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from manual_pages import DOCS, ROOT, relinked, toctree, write
from sphinx.util import logging

EXAMPLES = ROOT / "examples"
GALLERY = DOCS / "gallery"
NOT_RUN = {"cluster"}
ALONE = {"tour"}  # it prints times
logger = logging.getLogger(__name__)


@functools.cache
def _library():
    return hashlib.sha256(b"".join(map(Path.read_bytes, sorted((ROOT / "fastmc").rglob("*.py"))))).digest()


def _digest(script):
    return hashlib.sha256(_library() + script.read_bytes()).hexdigest()


def keep(script, output, figures):
    """Put what a run printed, and its folder of figures, in the gallery."""
    folder = GALLERY / script.stem
    shutil.rmtree(folder, ignore_errors=True)
    for figure in figures.glob("*.png"):
        write(folder / figure.name, figure.read_bytes())
    write(folder / "output.txt", output)
    write(folder / "digest", _digest(script))


def _run(script):
    kept = GALLERY / script.stem / "digest"
    if script.stem in NOT_RUN or (kept.exists() and kept.read_text() == _digest(script)):
        return
    search = os.pathsep.join(filter(None, [str(ROOT), os.environ.get("PYTHONPATH")]))
    with tempfile.TemporaryDirectory() as scratch:
        done = subprocess.run(
            [sys.executable, "-X", "utf8", script, "figures"],
            cwd=scratch,
            env={**os.environ, "MPLBACKEND": "Agg", "PYTHONPATH": search},
            capture_output=True,
            encoding="utf-8",
            timeout=300,
        )
        if done.returncode:
            logger.warning("examples/%s failed:\n%s", script.name, done.stderr)
        else:
            keep(script, done.stdout, Path(scratch, "figures"))


def _title(script):
    return script.stem.replace("_", " ").capitalize()


def _description(script):
    return ast.get_docstring(ast.parse(script.read_bytes())) or ""


def _figures(script):
    return [path.relative_to(GALLERY).as_posix() for path in sorted((GALLERY / script.stem).glob("*.png"))]


def _page(script):
    parts = [f"# {_title(script)}", _description(script)]
    parts += [f"![The figure that {script.name} draws]({figure})" for figure in _figures(script)]
    if (output := GALLERY / script.stem / "output.txt").exists():
        parts += ["## Output", f"````text\n{output.read_text('utf-8')}````"]
    source = f"../../examples/{script.name}"
    parts += ["## Script", f"{{download}}`{script.name} <{source}>`", f"```{{literalinclude}} {source}\n```\n"]
    return "\n\n".join(parts)


def _card(script):
    picture = "".join(f"![{_title(script)}]({figure})" for figure in _figures(script)[:1])
    summary = _description(script).split("\n\n")[0]
    return f"```{{container}} card\n[{picture}**{_title(script)}**]({script.stem}.md)\n\n{summary}\n```\n"


def index(scripts):
    """The examples' README, with cards in place of its table. A script that it does not name comes last."""
    readme = (EXAMPLES / "README.md").read_text("utf-8")
    scripts = sorted(scripts, key=lambda script: (readme + f"({script.name})").index(f"({script.name})"))
    before, *after = re.split(r"(?:^\|.*\n)+", relinked(readme, EXAMPLES), flags=re.MULTILINE)
    cards = f"````{{container}} cards\n{''.join(map(_card, scripts))}````\n"
    return before + cards + "".join(after) + toctree(script.stem for script in scripts)


def _generate(app):
    scripts = sorted(EXAMPLES.glob("*.py"))
    if app.config.run_examples:
        with ThreadPoolExecutor(min(os.cpu_count() or 1, 4)) as pool:
            list(pool.map(_run, [script for script in scripts if script.stem not in ALONE]))
        for script in scripts:
            if script.stem in ALONE:
                _run(script)
    pages = {f"{script.stem}.md": _page(script) for script in scripts} | {"index.md": index(scripts)}
    for stale in GALLERY.glob("*.md"):
        if stale.name not in pages:
            stale.unlink()
    for name, text in pages.items():
        write(GALLERY / name, text)


def setup(app):
    app.add_config_value("run_examples", True, "")
    app.connect("builder-inited", _generate)
    return {"parallel_read_safe": True}
