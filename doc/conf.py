"""Sphinx configuration. Nothing here reaches the network."""

import skbvs

project = "skbvs"
author = "The skbvs developers"
copyright = author
release = skbvs.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["examples"]
templates_path = ["templates"]
default_role = "literal"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "abort_on_example_error": True,
    "capture_repr": (),
    "download_all_examples": False,
    "within_subsection_order": "FileNameSortKey",
    "write_computation_times": False,
}

html_theme = "pydata_sphinx_theme"
html_title = "skbvs"
html_show_sourcelink = False


def drop_foreign_link(app, env, node, text):
    """Inherited docstrings link into scikit-learn's site: keep just their words."""
    return text if "docstring of sklearn." in (node.parent.source or "") else None


def setup(app):
    app.connect("missing-reference", drop_foreign_link)
