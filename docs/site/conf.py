"""Sphinx settings. The source is the whole checkout, so that the pages' relative links hold in both forms."""

import sys
from pathlib import Path

import titanrt

sys.path.insert(0, str(Path(__file__).parent))

project = "titanrt"
author = "The titanrt developers"
copyright = author
release = titanrt.__version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "reference"]
root_doc = "docs/index"
include_patterns = ["C*.md", "docs/*.md", "notebooks/*.ipynb", "output/reference/*.rst"]
exclude_patterns = [".*", "output/site", "output/doctrees", "output/jupyter_execute"]

smartquotes = False  # they would join the two hyphens of an option
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks are stored with their outputs, and `make notebooks` checks them
nb_merge_streams = True
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give each type with its unit
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False

html_theme = "furo"
html_title = f"titanrt {release}"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_extra_path = ["index.html"]
html_copy_source = False
