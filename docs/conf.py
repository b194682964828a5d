"""Sphinx settings for the manual."""

from docutils import nodes
from latex2mathml.converter import convert

import admmkit

project = "admmkit"
release = admmkit.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples"]
default_role = "py:obj"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2

autodoc_typehints = "none"
autodoc_member_order = "bysource"
autodoc_mock_imports = ["mpi4py", "torch"]
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
}

html_show_copyright = False
html_theme = "furo"
html_title = f"admmkit {release}"
html_math_renderer = "mathml"


def write_formula(writer, node):
    """As MathML, which browsers draw with no script and so with no network."""
    is_block = isinstance(node, nodes.math_block)
    writer.body.append(convert(node.astext(), display="block" if is_block else "inline"))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
