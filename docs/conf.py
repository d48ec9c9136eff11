"""Sphinx settings. Neither building the manual nor reading it needs a network."""

import importlib.util

import splitkit

project = "splitkit"
version = release = splitkit.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "examples"]
default_role = "py:obj"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"  # the docstrings give the types in words
numpydoc_show_class_members = False  # the class template lists them

doctest_global_setup = "import numpy as np, pylops, pyproximal, splitkit as sk"

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    # Without torch, the examples that need it are shown but not run.
    "filename_pattern": "/plot_" if importlib.util.find_spec("torch") else "/plot_(?!torch)",
    "gallery_dirs": "gallery",
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
    "min_reported_time": float("inf"),
    "show_signature": False,
    "capture_repr": (),
}

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_copyright = False
html_show_sourcelink = False
html_sidebars = {"index": [], "benchmarks": []}
html_theme_options = {"navbar_align": "left"}
