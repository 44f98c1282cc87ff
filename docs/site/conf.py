"""Sphinx settings for `python run.py site`.

The sources are the repository's own Markdown files and notebooks. What plain Markdown cannot hold
is added as they are read: the navigation from the README's tables, and the API from the docstrings.
"""

import re
import shutil
import sys
import tomllib
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE))

from reference import reference  # noqa: E402

project = "pymc-softbart"
copyright = "The pymc-softbart developers"
release = tomllib.loads((HERE.parents[1] / "pyproject.toml").read_text())["project"]["version"]

root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "benchmarks/README.md",
    "benchmarks/results/*.md",
    "docs/*.md",
    "notebooks/*.ipynb",
]
exclude_patterns = [".*", "build"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]

myst_heading_anchors = 4
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # tests/manual runs them; the site shows their stored outputs
smartquotes_action = "D"  # dashes only: quotes often belong to Python strings

default_role = "py:obj"  # `name` in a docstring is a link if the reference has that name
add_module_names = False
autodoc_member_order = "bysource"
autodoc_mock_imports = ["bambi", "causalpy", "pymc_extras"]  # they need different PyMC versions
autodoc_typehints = "none"  # the docstrings give the types in words
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_copy_source = False
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"  # the default would fetch MathJax


def navigation(readme):
    """A section for each table under "Manual", with the pages that begin its rows."""
    manual = readme.partition("\n## Manual\n")[2].partition("\n## ")[0]
    text = ""
    for section in manual.split("\n### ")[1:]:
        caption = section.partition("\n")[0]
        pages = re.findall(r"^\| \[(.+?)\]\((.+?)\.(?:md|ipynb)\)", section, re.MULTILINE)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        text += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"
    return text


def complete(app, page, source):
    if page == root_doc:
        source[0] += navigation(source[0])
    elif page == "docs/api":
        source[0] += reference()
    elif page == "docs/performance":
        pages = "/benchmarks/README\n/benchmarks/results/*\n"
        source[0] += f"\n```{{toctree}}\n:hidden:\n:glob:\n\n{pages}```\n"


def link_names_only(app, kind, name, thing, options, lines):
    """Anything else in single backticks, such as `.fit()` or `accept_<move>`, is plain code."""

    def mark(match):
        is_name = re.fullmatch(r"\w[\w.]*", match[2])
        return match[0] if is_name else f"``{match[2]}``"

    lines[:] = re.sub(r"(`+)([^`]+)\1", mark, "\n".join(lines)).split("\n")


def write_math(translator, node):
    translator.body.append(tex2mathml(node.astext(), as_block=isinstance(node, nodes.math_block)))
    raise nodes.SkipNode


def write_index(app, error):
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("source-read", complete)
    app.connect("autodoc-process-docstring", link_names_only)
    app.connect("build-finished", write_index)
