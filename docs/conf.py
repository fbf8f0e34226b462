"""The site. Its source is the repository's root, so that the links in the plain files work here unchanged."""

import ast
import inspect
import re
import shutil
import textwrap
from pathlib import Path

import transient_jax

project, release = "transient-jax", transient_jax.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "docs/reference/*.rst",
    "examples/*.ipynb",
]
exclude_patterns = [".*", "build"]

CONTENTS = {
    "Start here": ["docs/tutorial", "docs/mismatch", "docs/glossary"],
    "Guides": ["docs/queues", "docs/molecular", "docs/mcmc", "docs/gpu", "docs/migrating"],
    "Look it up": ["docs/results", "docs/inputs", "docs/simulation", "docs/theory"],
    "Notebooks": ["examples/*"],
    "Check it": ["docs/method", "docs/models", "docs/benchmarks"],
    "Reference": [
        "docs/api",
        "docs/reference/analysis",
        "docs/reference/results",
        "docs/reference/*",
        "docs/architecture",
        "CHANGELOG",
        "CONTRIBUTING",
    ],
}

html_theme, html_title = "furo", project
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_static_path, html_css_files = ["static"], ["wide.css"]
smartquotes_action = "D"  # dashes only: curly quotes would change quoted arguments
myst_heading_anchors = 3
nb_execution_mode = "off"  # the notebooks are committed with their output

default_role = "code"
autodoc_default_options = {
    "members": True,
    "inherited-members": "tuple,int,str,Enum,Mapping",
    "member-order": "bysource",
}
autodoc_typehints = "none"  # `as_written` supplies them
maximum_signature_line_length = 80
napoleon_use_ivar, napoleon_attr_annotations, napoleon_numpy_docstring = True, False, False
python_use_unqualified_type_names = True


def add_contents(app, page, source):
    """The side bar. Kept out of the README, where it would show as markup."""
    if page == root_doc:
        for caption, pages in CONTENTS.items():
            source[0] += "\n".join(["\n\n```{toctree}", ":hidden:", ":glob:", f":caption: {caption}", *pages, "```\n"])


def keep_formulae_as_text(app, what, name, thing, options, lines):
    """In a docstring, bars mean a size and a star belongs to a name such as Z*. Neither is markup."""
    if what in ("property", "attribute", "data") and lines:
        lines[0] = f": {lines[0]}"  # or what comes before a colon would be taken for a type
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(
                r"`[^`]*`|(\||(?<=\b[ZTtε])\*)", lambda found: "\\" * bool(found[1]) + found[0], line
            )


def as_written(app, what, name, thing, options, signature, returned):
    """Signatures as they are in the source. At run time a short alias, such as ArrayLike, becomes a long union."""
    if what == "class" and "Args:" not in thing.__doc__:
        return "", None  # a result, which users do not construct; its docstring lists the fields
    if what not in ("class", "function", "method"):
        return None
    node = ast.parse(textwrap.dedent(inspect.getsource(thing.__init__ if what == "class" else thing))).body[0]
    node.args.args = [argument for argument in node.args.args if argument.arg not in ("self", "cls")]
    return f"({ast.unparse(node.args)})", None if what == "class" else ast.unparse(node.returns).strip("'")


def skip_bare_fields(app, what, name, thing, skip, options):
    """A named tuple's fields are described in its docstring, and would appear again as "Alias for field number 0"."""
    return True if str(thing.__doc__).startswith("Alias for field") else None


def add_index(app, error):
    if error is None:
        shutil.copyfile(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", keep_formulae_as_text, priority=400)
    app.connect("autodoc-process-signature", as_written)
    app.connect("autodoc-skip-member", skip_bare_fields)
    app.connect("build-finished", add_index)
