"""The manual as a site. In the checkout: `sphinx-build -W -c docs . build/manual`.

The source folder is the checkout, so that links between the README, docs/ and notebooks/ are
the same on the site as in the Markdown.
"""

import re
import shutil
from pathlib import Path

import gpu_radon

project = "gpu-radon"
release = gpu_radon.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx_click"]

root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "tests/emulator/README.md",
    "docs/*.md",
    "docs/*.rst",
    "docs/api/*",
    "notebooks/*",
]
templates_path = [str(Path(__file__).parent / "templates")]  # autosummary would look in the root
default_role = "literal"  # `name` is code in docstrings, as it is in Markdown
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks store their figures, and the tests run them

autodoc_typehints = "none"  # the docstrings give the types, with units and shapes
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False


def add_contents(app, name, source):
    """Make the sidebar from the README's table, which keeps Sphinx's syntax out of the pages."""
    if name == root_doc:
        pages = re.findall(r"^\| \[(.*?)\]\((.*?)\)", source[0], re.M)
        entries = [f"{title} <{path}>" for title, path in pages]
    elif name == "CONTRIBUTING":
        entries = ["tests/emulator/README"]
    elif name == "notebooks/README":
        entries = re.findall(r"\]\((\w+\.ipynb)\)", source[0])
    else:
        return
    source[0] += "\n".join(["", "```{toctree}", ":hidden:", "", *entries, "```", ""])


def add_index(app, error):
    """Browsers and servers look for index.html."""
    if error is None and app.builder.format == "html":
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def escape_bars(app, context, lines):
    """The command's help is plain text, where |x| is a magnitude and not a substitution."""
    lines[:] = [re.sub(r" \|(\w+)\|", r" \\|\1\\|", line) for line in lines]


def setup(app):
    app.connect("sphinx-click-process-options", escape_bars)
    app.connect("sphinx-click-process-description", escape_bars)
    app.connect("source-read", add_contents)
    app.connect("build-finished", add_index)
