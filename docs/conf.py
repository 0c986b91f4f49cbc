"""Sphinx's settings. Build the site with: sphinx-build -W docs build/site"""

import mlorbit

project, release = "mlorbit", mlorbit.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
myst_heading_anchors, myst_enable_extensions = 3, ["dollarmath"]
default_role = "literal"  # the docstrings put code between single backticks
autodoc_member_order, autodoc_typehints = "bysource", "none"
napoleon_use_ivar = True
