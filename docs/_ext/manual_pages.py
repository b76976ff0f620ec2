"""Fits pages that are written to be read in the repository to the site, and lists them in the README's order."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1]
ROOT = DOCS.parent


def write(path, content):
    """An unchanged file is left alone, so that Sphinx does not read it again."""
    data = content.encode() if isinstance(content, str) else content
    if not path.exists() or path.read_bytes() != data:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)


def toctree(pages, caption=None):
    options = [":hidden:", f":caption: {caption}"] if caption else [":hidden:"]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def relinked(text, folder):
    """Markdown from `folder`, with links to examples turned to the gallery, and all links from the site's root."""

    def target(match):
        path = (folder / match[1]).resolve()
        if path.parent == ROOT / "examples" and path.name == "README.md":
            return "](/gallery/index.md"
        if path.parent == ROOT / "examples" and path.suffix == ".py":
            return f"](/gallery/{path.stem}.md"
        if path == ROOT / "README.md":
            return "](/index.md"
        return f"](/{path.relative_to(DOCS).as_posix()}" if path.is_relative_to(DOCS) else match[0]

    parts = re.split(r"(^```.*?^```)", text, flags=re.DOTALL | re.MULTILINE)
    parts[::2] = [re.sub(r"\]\(([\w./-]+)(?=[)#])", target, prose) for prose in parts[::2]]
    return "".join(parts)


def front_page(text):
    """The README, then the sections of index.md."""
    readme = (ROOT / "README.md").read_text("utf-8")
    listed = re.findall(r"^\| \[.*?\]\(docs/([\w-]+)\.md\)", readme, re.MULTILINE)
    pages = dict.fromkeys([*listed, *sorted(page.stem for page in DOCS.glob("*.md"))])
    del pages["index"]
    return (
        relinked(readme, ROOT)
        + relinked(text[text.index("\n## ") :], DOCS)
        + toctree(pages, "Manual")
        + toctree(["gallery/index", "api/index"], "Look up")
    )


def _read(app, name, source):
    if name == "index":
        app.env.note_reread()
        source[0] = front_page(source[0])
    elif "/" not in name:
        source[0] = relinked(source[0], DOCS)


def setup(app):
    app.connect("source-read", _read)
    return {"parallel_read_safe": True}
