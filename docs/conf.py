"""Settings for Sphinx. Its source is the repository, so links to notebooks work in both."""

import sys
from pathlib import Path

_SITE = Path(__file__).parent / "_site"
sys.path.insert(0, str(_SITE))

project = "bayes-smsn"
author = "The bayes-smsn developers"
html_show_copyright = False

root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/reference/*.rst", "notebooks/*.ipynb"]
exclude_patterns = [".*", "out", "tests", "benchmarks"]
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx-mathjax-offline",
    "sphinx_copybutton",
    "sphinxarg.ext",
    "public_names",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebooks hold their output, and tests run them

default_role = "py:obj"
templates_path = [str(_SITE / "templates")]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
add_module_names = False
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

html_theme = "pydata_sphinx_theme"
html_title = project
html_static_path = ["_site/static"]
html_css_files = ["tables.css"]
html_extra_path = ["_site/index.html"]
html_copy_source = False
html_theme_options = {"header_links_before_dropdown": 7, "navbar_align": "left"}
