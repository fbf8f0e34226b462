"""The same data get the same verdict by every route: a file, an array, a running summary or compiled code."""

import json
from functools import partial

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from support import decaying, holds

import transient_jax as tj
from transient_jax.core import Reason

pytestmark = [
    pytest.mark.usefixtures("quick_compiling"),
    pytest.mark.filterwarnings("ignore::transient_jax.ModelWarning"),
]
SIZE, GOAL = 3000, {"tolerance": None, "precision": 0.15}
compiled = jax.jit(partial(tj.core.analyze, jax.random.key(0), axes="steps,runs", **GOAL))


def noise(seed=1, size=SIZE):
    return np.random.default_rng(seed).normal(size=size)


def summary_of(tree):
    return tj.core.update(tj.core.init(jax.tree.map(lambda leaf: leaf[0], tree)), tree)


def by_array(tree, folder):
    return {name: one.verdict for name, one in tj.analyze(tree, axes="steps,runs", **GOAL).items()}


def by_file(tree, folder):
    np.savez(folder / "run.npz", **{name: leaf[:, 0] for name, leaf in tree.items()})
    return {name: one.verdict for name, one in tj.analyze(tj.read(folder / "run.npz"), **GOAL).items()}


def by_summary(tree, folder):
    return {name: one.verdict for name, one in tj.analyze(summary_of(tree), **GOAL).items()}


def by_compiled_code(tree, folder):
    found = compiled(tree)
    assert found.verdict == max(one.verdict for one in found.series.values()) and np.isfinite(found.warmup.estimate)
    return {name: list(tj.Verdict)[one.verdict] for name, one in found.series.items()}


LATE_AVERAGE = (np.cumsum(noise(0, 7000)) / np.arange(1, 7001))[4000:]
# The values of "running_mean" and of "other", and the verdict on each.
CASES = {
    "a running average": (LATE_AVERAGE, noise(), "unsettled", "steady"),
    "only the name of one": (noise(0), LATE_AVERAGE, "steady", "steady"),
    "a series that turns NaN": (decaying(0), np.where(np.arange(SIZE) < 2000, noise(), np.nan), "steady", "unsettled"),
    "a spread below the rounding step": (noise(0), 1e7 + 0.3 + 0.1 * noise(), "steady", "unsettled"),
    "the same at a power of 2": (noise(0), 1 - 2e-8 + 2e-8 * noise(), "steady", "unsettled"),
    "whole numbers": (5e6 + (noise(0) > 1), 1e5 + (noise() > 3), "steady", "steady"),
    "endings": (
        np.where(np.arange(SIZE) < 900, noise(0), 0.3),
        noise() - np.maximum(np.arange(SIZE) - 2800, 0) / 10,
        "unsettled",
        "unsettled",
    ),
    "constants": (np.full(SIZE, 0.002), 3 + np.exp(-np.arange(SIZE) / 20), "steady", "steady"),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize(
    "route", [by_array, by_file, by_summary, pytest.param(by_compiled_code, marks=pytest.mark.compiles)]
)
def test_every_route_gives_the_right_verdicts(route, case, tmp_path):
    first, second, *verdicts = CASES[case]
    tree = {"running_mean": first.astype("f4")[:, None], "other": second.astype("f4")[:, None]}
    assert route(tree, tmp_path) == dict(zip(tree, verdicts, strict=True))


def test_rounded_values_get_a_true_interval_and_a_remedy():
    values = 1e7 + 0.3 + 0.1 * noise()
    rounded = tj.analyze(values.astype("f4"))
    assert holds(rounded.mean, 1e7 + 0.3) and rounded.mean.half_width <= 1.01 and rounded.rounded
    assert "Subtract the large constant" in str(rounded) and "64 bits" in str(rounded)
    assert Reason.ROUNDED.verdict == "unsettled"
    for sound in (values, (values - 1e7).astype("f4"), 10**7 + (noise() > 2), (1e7 + 3 * noise()).astype("f4")):
        assert tj.analyze(sound).verdict == "steady"


@pytest.mark.slow
@pytest.mark.versions
def test_a_series_that_turns_nan_is_named_everywhere_and_spoils_no_other(tmp_path):
    data = {"energy": np.where(np.arange(SIZE) == 2000, np.nan, noise()), "a": decaying(0), "b": noise(2)}
    found, rest = tj.analyze(data, quantiles=0.9), tj.analyze({"a": data["a"], "b": data["b"]}, quantiles=0.9)
    assert found.verdict == found["energy"].verdict == "unsettled" and "position 2000" in found["energy"].reason
    assert found.warmup == rest.warmup and found.run_length() == rest.run_length() and list(found.kept()) == ["a", "b"]
    assert found["a"].mean == rest["a"].mean and found.worst_first()[0] == "energy"
    assert len(found.trim(data)["energy"]) == SIZE - rest.warmup.estimate
    assert list(found.against("a").differences) == ["b"]

    converted = found.to_arviz()
    assert converted["constant_data"]["verdict"].sel(series="energy") == "unsettled"
    assert converted["posterior"]["mean"].isnull().any(["chain", "draw"]).to_series().to_dict() == {
        "a": False,
        "b": False,
        "energy": True,
    }
    converted.to_netcdf(tmp_path / "posterior.nc")
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["energy"]["mean"]["estimate"] is None
    assert found.summary().loc["energy", "verdict"] == "unsettled"
    found.to_html(tmp_path / "page.html")
    assert all("NaN" in text for text in (str(found), str(found["energy"]), (tmp_path / "page.html").read_text()))
    plt.close(found.plot())
    for question in (
        lambda: found["energy"].quantile(0.5),
        lambda: found.derive(lambda means: means["energy"] / means["a"]),
        lambda: found.joint(),
        lambda: tj.difference(found["a"], found["energy"]),
    ):
        with pytest.raises(tj.InputError, match="NaN"):
            question()


def test_a_series_that_is_picked_from_a_table_is_judged_alone():
    traces = tj.read(pd.DataFrame({"energy": np.append(noise()[1:], np.inf), "a": noise(2), "b": noise(3)}))
    assert tj.analyze(traces["a"]).verdict == "steady" and tj.analyze(traces).verdict == "unsettled"


@pytest.mark.slow
def test_each_file_names_its_own_broken_series(tmp_path, command):
    for name, last in (("good", 0.0), ("bad", np.inf)):
        pd.DataFrame({"x": noise(size=200), "y": np.append(noise(2, 199), last)}).to_csv(tmp_path / name, index=False)
    found = json.loads(command("analyze", tmp_path / "good", tmp_path / "bad", "--by", "file", "--json")[1])
    assert [name for name, one in found.items() if one["verdict"] == "unsettled"] == ["y[bad]"]
