"""Render formulas as MathML when the site is built, so that they show with no network."""

import re

from docutils import nodes
from latex2mathml.converter import convert

# latex2mathml leaves no space around these relations, or around a function's name. One
# that a parenthesis follows needs none.
_RELATIONS = re.compile(r"<mi>(&#x02AAF;|&#x02AB0;)</mi>")  # ⪯ and ⪰
_FUNCTIONS = re.compile(r"\\(?:log|sin|tanh|tan)\b(?!\()")


def _mathml(formula, display):
    spaced = _FUNCTIONS.sub(r"\\,\g<0>\\,", formula)
    markup = _RELATIONS.sub(r"<mo>\1</mo>", convert(spaced, display=display))
    # A slash, on the other hand, gets too much.
    return markup.replace("<mo>&#x0002F;", '<mo lspace="0" rspace="0">&#x0002F;')


def _inline(translator, node):
    translator.body.append(_mathml(node.astext(), "inline"))
    raise nodes.SkipNode


def _block(translator, node):
    formula = _mathml(node.astext(), "block")
    translator.body.append(f'<div class="math">{formula}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
