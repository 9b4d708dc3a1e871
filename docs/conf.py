"""Sphinx's settings. The demos become pages here."""

from pathlib import Path
from typing import Any

import jupytext

project = "dolfinx_fraclap"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
html_theme = "furo"
html_show_copyright = False

_DOCS = Path(__file__).parent
(_DOCS / "demos").mkdir(exist_ok=True)
for _demo in _DOCS.parent.glob("demos/demo_*.py"):
    _cells = [
        f"```python\n{cell.source}\n```" if cell.cell_type == "code" else cell.source
        for cell in jupytext.read(_demo).cells
    ]
    _page = "\n\n".join(_cells).replace("../docs/", "../")
    (_DOCS / "demos" / f"{_demo.stem}.md").write_text(_page + "\n")


def _escape_bars(*event: Any) -> None:
    """In a docstring, |x| is an absolute value and no substitution."""
    lines = event[-1]
    lines[:] = [line.replace("|", r"\|") for line in lines]


def setup(app: Any) -> None:
    """Sphinx calls this."""
    app.connect("autodoc-process-docstring", _escape_bars)
