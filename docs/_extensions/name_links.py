"""Link code such as `Box(0, 1)` to our reference, and `Sphere` to Pymanopt's manual.

So the pages need no markup that only Sphinx can read.
"""

import functools
import inspect
import logging
import re

import pymanopt
from api_reference import public_objects
from docutils import nodes
from sphinx.addnodes import desc_signature, pending_xref

_NAME_OR_CALL = re.compile(r"(?:fw\.|pymanopt\.(?:[a-z]+\.)?)?([\w.]+)(?:\(.*\))?")


@functools.cache
def _targets():
    """Return the full name of each short one. Pymanopt's are under their own modules."""
    theirs = [*vars(pymanopt.manifolds).values(), *vars(pymanopt.optimizers).values()]
    classes = [each for each in [pymanopt.Problem, *theirs] if inspect.isclass(each)]
    targets = {each.__name__: f"{each.__module__}.{each.__name__}" for each in classes}
    return targets | {name: f"pymanopt_fw.{name}" for name in public_objects()}


def _may_be_a_link(node):
    no_link_inside = nodes.reference, nodes.title, pending_xref, desc_signature
    while node := node.parent:
        if isinstance(node, no_link_inside):
            return False
    return True


def _link_names(app, tree):
    for code in list(tree.findall(nodes.literal)):
        match = _NAME_OR_CALL.fullmatch(code.astext())
        if match and match[1] in _targets() and _may_be_a_link(code):
            link = pending_xref(
                "",
                code.deepcopy(),
                refdomain="py",
                reftype="obj",
                reftarget=_targets()[match[1]],
                refexplicit=True,
            )
            code.replace_self(link)


def _allow_no_network(record):
    """With no network, Pymanopt's names stay plain. That is no cause to fail a build."""
    if "failed to reach any of the inventories" in str(record.msg):
        record.levelno, record.levelname = logging.INFO, "INFO"
    return True


def setup(app):
    # Sphinx puts its own name in front of each logger's.
    logging.getLogger("sphinx.sphinx.ext.intersphinx").addFilter(_allow_no_network)
    app.connect("doctree-read", _link_names)
    return {"parallel_read_safe": True}
