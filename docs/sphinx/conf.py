"""How `make docs` builds the site. The pages are in the folder above."""

import sys
from pathlib import Path

from pygments.lexers.special import TextLexer

import dpdtool

sys.path.insert(0, str(Path(__file__).parent))

project, release = "dpdtool", dpdtool.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generated", "mathml", "links"]
myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4
myst_update_mathjax = False
default_role = "literal"
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"
smartquotes_action = "D"  # only the dashes between parameters and their meanings

html_theme, html_title = "furo", f"dpdtool {release}"
html_math_renderer = "mathml"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # which a browser can't fetch from files on disk


def setup(app):
    app.add_lexer("lammps", TextLexer)
