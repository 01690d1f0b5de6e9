"""Typesets equations as MathML, which needs no script from elsewhere, and keeps figures on one line."""

import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

_FIGURE = re.compile(r"[−+(]?\d.{0,34}")


def _typeset(node, as_block):
    """Browsers stretch an angle bracket to its whole row, and leave no room after a function's name."""
    markup = re.sub(r"<mo>([⟨⟩])", r'<mo stretchy="false">\1', tex2mathml(node.astext(), as_block))
    return markup.replace("<mo>&ApplyFunction;", '<mo rspace="0.17em">&ApplyFunction;')


def _inline(translator, node):
    translator.body.append(_typeset(node, as_block=False))
    raise nodes.SkipNode


def _block(translator, node):
    translator.body.append(f'<div class="equation">{_typeset(node, as_block=True)}</div>')
    raise nodes.SkipNode


def _mark_figures(app, tree):
    for cell in tree.findall(nodes.entry):
        if _FIGURE.fullmatch(cell.astext()):
            cell["classes"].append("figure-cell")


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    app.connect("doctree-read", _mark_figures)
