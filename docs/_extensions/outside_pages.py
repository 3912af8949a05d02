"""Bring the README and the notebooks, which lie outside `docs/`, into the site.

Links are written for the repository, so those to and from these pages are redirected.
"""

import shutil
from pathlib import Path

ROOT = Path(__file__).parents[2]


def _copy_notebooks(app):
    """Replace `docs/notebooks/`, since Sphinx reads only below `docs/`."""
    copies = Path(app.srcdir) / "notebooks"
    shutil.rmtree(copies, ignore_errors=True)
    shutil.copytree(ROOT / "notebooks", copies, ignore=shutil.ignore_patterns(".*"))


def _redirect(app, name, source):
    text = source[0]
    if name == "index":  # the front page is the README, and then the contents
        contents = text[text.index("```{toctree}") :]
        text = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
        text += f"\n{contents}"
    for written, built in [
        ("](../README.md", "](index.md"),
        ("](../notebooks/", "](notebooks/"),
        ("](../docs/", "](../"),
    ]:
        text = text.replace(written, built)
    source[0] = text


def _read_the_front_page_again(app, environment, added, changed, removed):
    """Sphinx cannot tell that the README has changed."""
    return ["index"]


def setup(app):
    app.connect("builder-inited", _copy_notebooks)
    app.connect("source-read", _redirect)
    app.connect("env-get-outdated", _read_the_front_page_again)
    return {"parallel_read_safe": True}
