"""The self-contained HTML page, and the shorter form for notebooks."""

import base64
import io
import platform
import warnings
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2

from ..errors import InputError
from ..result import Result, ResultSet
from . import advice, details, set_words, words

_MOST_FIGURES = 24


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("transient_jax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.globals.update(words=words, set_words=set_words, advice=advice, details=details)
    return environment


def _picture(found: Result | ResultSet) -> str:
    from .figure import differences_figure, result_figure

    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's own text shows such names in full
        figure = differences_figure(found, False) if isinstance(found, ResultSet) else result_figure(found, False)
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()


def fragment(found: Result | ResultSet) -> str:
    parts: Any = _templates().get_template("parts.html").module
    return str(parts.overview(found) if isinstance(found, ResultSet) else parts.summary(found))


def write_page(found: Result | ResultSet, path: str | Path, command: str | None = None) -> None:
    several = isinstance(found, ResultSet)
    if isinstance(found, ResultSet):
        results = [found[name] for name in set_words.shown(found, False)[:_MOST_FIGURES]]
    else:
        results = [found]
    versions = {name: version(name) for name in ("transient-jax", "jax", "numpyro", "numpy", "scipy")}
    sections = [(one, _picture(one)) for one in results]
    page = _templates().get_template("page.html").render(
        found=found,
        several=several,
        sections=sections,
        comparison=_picture(found) if isinstance(found, ResultSet) and found.baseline else None,
        command=command,
        versions=versions | {"Python": platform.python_version()},
    )  # fmt: skip
    try:
        Path(path).write_text(page, encoding="utf-8", errors="xmlcharrefreplace")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error
