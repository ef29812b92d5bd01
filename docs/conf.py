"""The manual as a site. `sphinx-build -W docs docs/_build` builds it, with wfbridge installed."""

import sys
from pathlib import Path

from sphinx.application import Sphinx

import wfbridge

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

# The sidebar. It is kept out of the pages so that they are plain Markdown.
SECTIONS = {
    "Start": ["install", "units"],
    "Bridges": ["sampling", "mutation", "distributions", "paper", "series"],
    "Sweeps": ["genealogies", "demographies", "simulators"],
    "Selection from data": ["time-series", "estimates", "scans", "genotype-files"],
    "Large jobs and other languages": ["scaling", "c-interface"],
    "Reference": [
        f"api/{page}"
        for page in ("models", "distributions", "sweeps", "fitting", "formulas", "c", "commands")
    ],
    "How it works": [
        "method",
        "step-method",
        "mutation-method",
        "likelihood-method",
        "validation",
        "benchmarks",
        "architecture",
    ],
}

project, author = "wfbridge", "The wfbridge developers"
release = wfbridge.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "commands",
    "reference",
]
exclude_patterns = ["_build"]
nitpicky = True
smartquotes_action = "D"  # only the dash after an argument's name; quotes stay as in Python

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

default_role = "py:obj"
add_module_names = False
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"wfbridge {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False


def add_sidebar(app: Sphinx, page: str, source: list[str]) -> None:
    if page == app.config.root_doc:
        for caption, pages in SECTIONS.items():
            entries = "\n".join(["self", *pages] if caption == "Start" else pages)
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}\n```\n"


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_sidebar)
