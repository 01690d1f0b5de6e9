"""Typesets equations as MathML, which needs no script from elsewhere, and keeps a value beside its error."""

import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml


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


def _bind_errors(app, tree):
    for text in list(tree.findall(nodes.Text)):
        if " ± " in text and not isinstance(text.parent, nodes.literal_block):
            text.parent.replace(text, nodes.Text(text.replace(" ± ", "\N{NBSP}±\N{NBSP}")))


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    app.connect("doctree-read", _bind_errors)
