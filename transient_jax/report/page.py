"""The self-contained HTML page, and the shorter form for notebooks."""

import base64
import io
import platform
import warnings
from collections.abc import Callable, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

import jinja2

from .._version import __version__
from .._writing import writing
from ..result import Result, ResultSet
from ..result.ranking import Ranking
from . import advice, details, set_words, sweep_words, words
from .mark import is_report

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

_MOST_FIGURES = 24


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("transient_jax.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.globals.update(
        words=words, set_words=set_words, sweep_words=sweep_words, advice=advice, details=details
    )
    return environment


def _picture(draw: Callable[..., "Figure"], found: Any) -> str:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's own text shows such names in full
        draw(found, False).savefig(image, format="png", dpi=130, metadata={"Software": None})
    return base64.b64encode(image.getvalue()).decode()


def _write(path: str | Path, template: str, **fields: Any) -> None:
    versions = {"transient-jax": __version__} | {name: version(name) for name in ("jax", "numpyro", "numpy", "scipy")}
    page = (
        _templates().get_template(template).render(versions=versions | {"Python": platform.python_version()}, **fields)
    )
    with writing(path, replaces=is_report) as file:
        file.write(page.encode(errors="xmlcharrefreplace"))


def sweep_fragment(dataset: "xr.Dataset") -> str:
    parts: Any = _templates().get_template("parts.html").module
    return str(parts.sweep(dataset, sweep_words.SHOWN_SETTINGS))


def write_sweep_page(dataset: "xr.Dataset", path: str | Path, rankings: Sequence[Ranking] = ()) -> None:
    from .sweep_plots import sweep_figure

    _write(path, "sweep.html", dataset=dataset, picture=_picture(sweep_figure, dataset), rankings=rankings)


def fragment(found: Result | ResultSet) -> str:
    parts: Any = _templates().get_template("parts.html").module
    return str(parts.overview(found) if isinstance(found, ResultSet) else parts.summary(found))


def write_page(
    found: Result | ResultSet, path: str | Path, command: str | None = None, rankings: Sequence[Ranking] = ()
) -> None:
    from .figure import differences_figure, result_figure

    several = isinstance(found, ResultSet)
    if isinstance(found, ResultSet):
        results = [found[name] for name in set_words.shown(found, False)[:_MOST_FIGURES]]
    else:
        results = [found]
    sections = [(one, _picture(result_figure, one)) for one in results]
    comparison = _picture(differences_figure, found) if isinstance(found, ResultSet) and found.baseline else None
    fields = {"sections": sections, "comparison": comparison, "command": command, "rankings": rankings}
    _write(path, "page.html", found=found, several=several, **fields)
