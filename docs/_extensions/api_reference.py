"""Make the API reference from the package's `__all__` and its docstrings.

A build writes one page for each public name into `docs/reference/`. Run as a script, this
writes `docs/api.md`, their index, which is stored so that the repository has it too.
"""

import inspect
import re
import shutil
from abc import ABC
from pathlib import Path

import pymanopt_fw as fw

# A name goes under the first entry whose key occurs in its module's name.
SECTIONS = {
    "_optimizers": "Optimizers and their result",
    "_constraints": "Constraint sets",
    "_lagrangian": "Constraints as functions",
    "_penalties": "Penalties",
    "_means.functions": "Means in one call",
    "differentiable": "Means that can be differentiated",
    "_means.problems": "Means as problems",
    "_problems": "Sums and expectations",
    "_frank_wolfe": "Step rules",
    "plotting": "Plots",
    "datasets": "Sample data",
    "": "The rest",
}
INTRODUCTION = """\
# API reference

<!-- Made from the docstrings by `python docs/_extensions/api_reference.py`. -->

These are all the public names, under `import pymanopt_fw as fw`. On the site, each
leads to its arguments and an example; in Python, `help(fw.Box)` shows the same. A
program that uses only these names keeps working in later releases. Modules that start
with an underscore are private.
"""
# Members that come from these classes are documented by Python or by Pymanopt. The
# list is in the form of Sphinx's option.
FOREIGN_BASES = "BaseException, Optimizer, OptimizerResult, Problem"
BACKEND = "pymanopt.function.autograd"


def public_objects():
    """Return each public object, by its name below the package."""
    found = {name: getattr(fw, name) for name in fw.__all__}
    for module in fw.differentiable, fw.plotting, fw.datasets:
        prefix = module.__name__.rpartition(".")[2]
        found |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    return found


def _sections():
    sections = {title: {} for title in SECTIONS.values()}
    for name, each in public_objects().items():
        title = next(title for part, title in SECTIONS.items() if part in each.__module__)
        sections[title][name] = each
    return sections


def index():
    """Return the text of `docs/api.md`."""
    lines = [INTRODUCTION]
    for title, objects in _sections().items():
        lines += [f"## {title}", "", "| Name | Summary |", "| --- | --- |"]
        for name, each in objects.items():
            summary = inspect.getdoc(each).partition("\n")[0].replace("|", r"\|")
            lines.append(f"| `{name}` | {summary} |")
        lines.append("")
    return "\n".join(lines)


def _public_base(kind):
    """Return the nearest base class that is not private to the package."""
    ours = public_objects().values()
    return next(x for x in kind.__mro__[1:] if x in ours or "_fw" not in x.__module__)


def _class_options(kind):
    base = _public_base(kind)
    options = [] if base in (object, ABC) else ["show-inheritance:"]
    if base not in public_objects().values():  # else the base's page has the methods
        options += ["members:", f"inherited-members: {FOREIGN_BASES}"]
    return [f"   :{option}" for option in options]


def _page(name, each):
    module, _, short = f"pymanopt_fw.{name}".rpartition(".")
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    if inspect.isclass(each):
        lines += [f".. autoclass:: {short}", *_class_options(each)]
    else:
        lines.append(f".. autofunction:: {short}")
    return "\n".join([*lines, ""])


def _write_pages(app):
    """Replace the folder, so that no page outlives its name."""
    folder = Path(app.srcdir) / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for name, each in public_objects().items():
        (folder / f"{name}.rst").write_text(_page(name, each), "utf-8")


def _attach_pages(app, name, source):
    if name == "api":
        pages = [f"reference/{x}" for names in _sections().values() for x in names]
        contents = "\n".join(["```{toctree}", ":hidden:", "", *pages, "```"])
        source[0] = index().replace("\n## ", f"\n{contents}\n\n## ", 1)


def _show_the_public_base(app, name, kind, options, bases):
    """A private base class has no page to link to."""
    base = _public_base(kind)
    is_ours = base in public_objects().values()
    bases[:] = [f":class:`~pymanopt_fw.{base.__name__}`" if is_ours else base]


def _name_the_default_backend(app, what, name, each, options, signature, returns):
    """Pymanopt's decorators print as anonymous functions."""
    named = re.sub(r"backend=<function .*?>(?=[,)])", f"backend={BACKEND}", signature or "")
    return named or None, returns


def setup(app):
    app.connect("autodoc-process-signature", _name_the_default_backend)
    app.connect("builder-inited", _write_pages)
    app.connect("source-read", _attach_pages)
    app.connect("autodoc-process-bases", _show_the_public_base)
    return {"parallel_read_safe": True}


if __name__ == "__main__":
    (Path(__file__).parents[1] / "api.md").write_text(index(), "utf-8")
