"""The manual as a site. Its pages are the README and docs/, which read the same in the repository."""

import inspect
import re
import shutil
from pathlib import Path
from typing import Any

from pygments.lexers import TextLexer

import npa

project, release = "npa", npa.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/*/*.md"]
myst_heading_anchors = 3
smartquotes = False  # they turn the dashes of --help into one
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
html_theme, html_title = "furo", "npa"
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # summaries are fetched, which a browser refuses for files on disk
html_static_path, html_css_files = ["site.css"], ["site.css"]

_RESULTS = ["npa.api.results.Result", "npa.api.results.Comparison"]


def _reference(name: str, public: Any) -> str:
    if not inspect.isclass(public):
        return f"## {name.rpartition('.')[2]}\n\n```{{eval-rst}}\n.. autofunction:: {name}\n```\n"
    inherited = (
        "   :inherited-members: LightningDataModule, DataHooks, HyperparametersMixin\n"
        if name == "npa.EEGDataModule"
        else ""
    )
    options = f"   :members:\n   :exclude-members: model_config, set_fit_request, set_transform_request\n{inherited}"
    return f"## {name.rpartition('.')[2]}\n\n```{{eval-rst}}\n.. autoclass:: {name}\n{options}```\n"


def _complete(app: Any, page: str, source: list[str]) -> None:
    """The README's table of pages is the menu, and the API page gets every public name."""
    if page == root_doc:
        for part, cell in re.findall(r"^\| ([^|]+) \| (\[.*) \|$", source[0], re.MULTILINE):
            pages = "\n".join(re.findall(r"\((docs/.*?)\.md\)", cell))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```\n"
    elif page == "docs/reference/api":
        entries = [_reference(f"npa.{name}", getattr(npa, name)) for name in sorted(npa.__all__, key=str.lower)]
        source[0] += "\n" + "\n".join(entries + [_reference(name, object) for name in _RESULTS])


def setup(app: Any) -> None:
    app.add_lexer("csv", TextLexer)
    app.connect("source-read", _complete)
    app.connect(
        "build-finished",
        lambda app, error: error or shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html")),
    )
