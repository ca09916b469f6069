"""Sphinx's settings for the manual, which `make docs` builds.

Neither the build nor the site needs the internet. Notebooks are shown with their stored outputs.
"""

import os
import re
import sys
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util import logging

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT))
# The reference imports the Sionna blocks. These keep TensorFlow's start quiet.
os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")

import precoders  # noqa: E402
from docs.tools import reference  # noqa: E402

project = "multicast-linksim"
release = precoders.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"

# The docstrings describe each argument, and types would make the signatures unreadable.
autodoc_typehints = "none"
autodoc_member_order = "bysource"
# The blocks would otherwise show the docstrings of Keras, TensorFlow and PyTorch.
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Shapes", "params_style")]
napoleon_use_ivar = True
napoleon_use_rtype = False
napoleon_attr_annotations = False
default_role = "literal"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False
# Browsers draw MathML themselves, so no script has to be fetched.
html_math_renderer = "mathml"


def inline_mathml(translator, node):
    translator.body.append(convert(node.astext()))
    raise nodes.SkipNode


def block_mathml(translator, node):
    translator.body.append(f'<div class="math">{convert(node.astext(), display="block")}</div>')
    raise nodes.SkipNode


def write_reference(app):
    reference.write(Path(app.srcdir) / "reference")


def prepare_docstring(app, kind, name, value, options, lines):
    """Rewrite three habits of our docstrings that Napoleon would misread."""
    text = "\n".join(lines)
    # A list of arguments that share one description may run over two lines.
    text = re.sub(r"^( {4}\w+(?:, \w+)+,)\n +", r"\1 ", text, flags=re.MULTILINE)
    # Such a list may end in **keywords, whose stars are no emphasis.
    text = re.sub(r"(?<=, )\*\*(?=\w+:)", r"\\*\\*", text)
    if kind in ("property", "attribute"):
        # What stands before a colon in the first line is not a type.
        text = re.sub(r"\A(.*?): ", "\\1 \N{EN DASH} ", text)
    lines[:] = text.split("\n")


def require_every_name(app, environment):
    """Fail if a public name has no entry in the built reference."""
    documented = environment.get_domain("py").objects
    for name in reference.public_objects():
        if name not in documented:
            logging.getLogger(__name__).warning(f"{name} is missing from the reference")


def setup(app):
    app.add_html_math_renderer("mathml", (inline_mathml, None), (block_mathml, None))
    app.connect("builder-inited", write_reference)
    # Napoleon has the default priority of 500, and lower ones run first.
    app.connect("autodoc-process-docstring", prepare_docstring, priority=400)
    app.connect("env-check-consistency", require_every_name)
