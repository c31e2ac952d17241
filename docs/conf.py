"""The manual as a site, by Sphinx. It loads nothing from other hosts."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import rfdiagmc

project, release = "rfdiagmc", rfdiagmc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "none"

default_role = "py:obj"  # `name` in a docstring is code, and a link if it is public
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_param = False  # several arguments may share one description
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = html_copy_source = False
html_math_renderer = "mathml"


def _as_mathml(translator, node):
    """Browsers draw MathML by themselves, so formulas need no script."""
    block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext(), as_block=block)
    box = '<div style="overflow-x: auto; padding: 0.6em 0">{}</div>' if block else "{}"
    translator.body.append(box.format(formula))
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_as_mathml, None), (_as_mathml, None))
