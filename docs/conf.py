"""Sphinx's settings for the manual. Nothing here or in the built pages uses the network."""

import sys
from pathlib import Path

sys.path[:0] = [str(Path(__file__).parent / "_ext"), str(Path(__file__).parents[1])]

import fastmc  # noqa: E402

project = "fastmc"
release = fastmc.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "manual_api",
    "manual_gallery",
    "manual_pages",
]

myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only
default_role = "py:obj"  # `name` in a docstring is a link if the name is public
add_module_names = False
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 400
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False

html_theme = "furo"
html_title = f"fastmc {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
