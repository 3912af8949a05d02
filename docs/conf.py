"""The manual as a site. Its pages are the Markdown files here, which GitHub shows too."""

import sys
from pathlib import Path

import pymanopt_fw

sys.path.insert(0, str(Path(__file__).parent / "_extensions"))

project = "pymanopt-fw"
release = version = pymanopt_fw.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.intersphinx",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    # Ours, in _extensions/
    "api_reference",
    "mathml",
    "name_links",
    "outside_pages",
]
exclude_patterns = ["_build", "jupyter_execute"]  # myst-nb writes that beside the output

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks are stored with their outputs
nb_merge_streams = True

default_role = "code"  # docstrings mark code with single backticks
autodoc_typehints = "none"  # spelled out, an ArrayLike alone fills four lines
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
maximum_signature_line_length = 80

intersphinx_mapping = {"pymanopt": ("https://pymanopt.org/docs/stable/", None)}
intersphinx_timeout = 5

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_math_renderer = "mathml"
copybutton_exclude = ".linenos, .gp, .go"  # line numbers, prompts and output
