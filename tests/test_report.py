import io
import re

import arviz as az
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from support import decaying

import transient_jax as tj

HOSTILE = "<b>[red]$\\x$\x1b[2J"


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def labelled():
    runs = np.random.default_rng(0).choice([HOSTILE, "_b"], (2, 200))
    return tj.analyze(tj.Trace(runs, name=HOSTILE, run_names=[HOSTILE, "$"]))


RESULTS = {
    "real": lambda: tj.analyze(decaying(0)),
    "queue": lambda: tj.analyze(tj.simulate(tj.processes.MM1(0.7, 1), 30, horizon=500.0, replications=2)),
    "constant": lambda: tj.analyze(np.zeros(50)),
    "labels": labelled,
}


@pytest.mark.parametrize("name", RESULTS)
def test_arviz_summarises_and_saves_the_posterior(name, tmp_path):
    result = RESULTS[name]()
    converted = result.to_arviz()
    assert float(az.summary(converted, round_to=9).loc["mismatch", "mean"]) == pytest.approx(
        result.mismatch.estimate, abs=1e-8
    )
    converted.to_netcdf(str(tmp_path / "posterior.nc"))
    posterior = az.from_netcdf(str(tmp_path / "posterior.nc")).posterior
    assert posterior["pi"].dims == ("chain", "draw", "cell") and posterior.attrs["format_version"] == 1
    assert posterior["cell"].values.tolist() == result.stationary_law().index.tolist()
    np.testing.assert_allclose(posterior["pi"].sum("cell"), 1)


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_the_figure_draws_and_marks_the_cut(name):
    result = RESULTS[name]()
    figure = result.plot()
    figure.savefig(io.BytesIO())
    assert len(figure.axes) == 5 + (result.trace.replications > 1) + (name in ("real", "queue"))
    assert any(list(line.get_xdata()) == [result.warmup.estimate] * 2 for line in figure.axes[0].lines)


def test_a_long_run_is_thinned_without_losing_a_spike():
    values = decaying(0, 300_000)
    values[123_457] = 99
    drawn = tj.plots.trace(tj.analyze(values)).lines[0].get_ydata()
    assert len(drawn) <= 4000 and (drawn.max(), drawn.min()) == (99, values.min())


@pytest.mark.slow
def test_names_stay_text(tmp_path):
    several = tj.analyze(pd.DataFrame({HOSTILE: decaying(0), "other": decaying(1)}))
    for found in (labelled(), several):
        found.to_html(tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text()
        for html in (page, found._repr_html_()):
            assert "&lt;b&gt;[red]" in html and "<b>" not in html
        assert "<b>[red]$\\x$" in str(found) and "\x1b" not in str(found)
        assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
        assert page.index(found.verdict.upper().replace("_", " ")) < page.index("<img") < page.index("numpyro")
    several.plot().savefig(io.BytesIO())


def test_other_plots_draw_on_the_given_axes():
    table, (first, second) = tj.compare(decaying(0)), plt.subplots(2)[1]
    assert tj.plots.comparison(table, first).collections[0].get_offsets()[0, 0] == table["warmup"].iloc[0]
    assert tj.exact.CouplingBound(np.arange(1.0, 99)).plot(second) is second and second.lines[0].get_ydata()[0] == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["real", "queue", "several"])
def test_no_legend_covers_the_data_or_a_title(name):
    found = tj.analyze({"a": decaying(0), "b": decaying(1, height=0)}) if name == "several" else RESULTS[name]()
    figure = found.plot()
    figure.canvas.draw()
    legends = [*figure.legends, *(ax.get_legend() for ax in figure.axes if ax.get_legend())]
    covered = [part.get_window_extent() for ax in figure.axes for part in (ax, ax._left_title)]
    assert legends and not any(
        legend.get_window_extent().padded(-1).overlaps(box) for legend in legends for box in covered
    )


def test_the_kept_part_is_drawn_at_its_own_scale():
    values = decaying(0, height=1000)
    result = tj.analyze(values)
    rest, (whole, kept) = values[int(result.warmup.estimate) :], result.plot().axes[:2]
    assert np.ptp(kept.get_ylim()) < 1.2 * np.ptp(rest) < np.ptp(whole.get_ylim()) / 50
    np.testing.assert_array_equal(kept.lines[0].get_data(), [np.arange(len(values))[-len(rest) :], rest])


def test_an_axis_of_dates_shows_dates():
    ax = tj.plots.trace(tj.analyze(pd.DataFrame({"day": pd.date_range("2001-01-01", periods=3000), "x": decaying(0)})))
    ax.figure.canvas.draw()
    ticks = {label.get_text(): place for label, place in zip(ax.get_xticklabels(), ax.get_xticks(), strict=True)}
    assert ax.get_xlabel() == "day" and ticks["2002"] == pytest.approx(365 * 86400)
