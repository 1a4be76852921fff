"""Settings for Sphinx. `python3 dev.py docs` builds the site, and needs no network."""

import xbm_estimator

project = "xbm-estimator"
release = xbm_estimator.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]

# Headings get GitHub's anchors, so that one link serves the site and the repository.
myst_heading_anchors = 4

# Docstrings put code between single backticks, as Markdown does.
default_role = "code"
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
