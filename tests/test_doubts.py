"""Inputs that could be steady and wrong. Each gets the right answer or a doubt, and its sound twin gets no doubt."""

import io
import json

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats
from support import ar1, generators, waits

import transient_jax as tj
from transient_jax.core import Reason
from transient_jax.posterior.to_arviz import to_arviz
from transient_jax.trace import Run
from transient_jax.warmup.seams import find_seams
from transient_jax.warmup.states import hidden_sets

STEP = np.arange(3000)


def noise(shape=3000, seed=0):
    return ar1(np.random.default_rng(seed), shape, 0.5)


def kinds(found):
    return {doubt.kind for doubt in found.doubts}


def of_text(text, accept=(), **reading):
    return tj.analyze(tj.read(io.StringIO(text), **reading), draws=100, accept=accept)


def of_csv(columns, **options):
    return of_text(pd.DataFrame(columns).to_csv(index=False), **options)


def test_the_verdict_the_gate_the_text_and_the_json_read_one_list(command, tmp_path):
    latency = np.where(STEP % 47 == 3, 9999, np.random.default_rng(0).exponential(100, 3000).round())
    pd.DataFrame({"latency": latency, "load": noise()}).to_csv(path := tmp_path / "run.csv", index=False)
    results = tj.analyze(tj.read(path))
    (doubt,) = results.doubts
    assert (doubt.kind, doubt.series) == ("marker", ("latency",))
    assert (results["latency"].verdict, results["load"].verdict) == ("unsettled", "steady")
    assert "--missing none" in " ".join(str(results).split())
    assert tj.analyze(results["latency"].kept()).verdict != "steady"
    status, output, _ = command("analyze", path, "--require-steady", "--json")
    assert status == 1 and json.loads(output)["latency"]["doubts"] == [doubt.to_dict()]
    assert command("analyze", path, "--require-steady", "--accept", "marker")[0] == 0
    assert tj.analyze(tj.read(path, missing="none"), warmup=0)["latency"].mean.estimate == pytest.approx(latency.mean())
    with pytest.raises(tj.InputError, match="'drifting' is none"):
        tj.analyze(latency, accept="drifting")


def test_what_fails_the_gate_is_a_warning_in_python():
    with pytest.warns(tj.ModelWarning, match="Not analysed"):
        result = tj.analyze({"x": noise(), "y": noise(100)})
    assert result.verdict == "steady" and kinds(result) == {"not_analysed"}


@pytest.mark.parametrize("blank", [1100, 5])
@pytest.mark.parametrize("clock", [{"time": STEP}, {"load": noise(seed=1)}])
def test_a_run_that_blew_up_into_empty_cells(blank, clock):
    columns = clock | {"energy": np.where(3000 - blank > STEP, noise(), np.nan)}
    assert [doubt.series for doubt in of_csv(columns).doubts] == [("energy",)]
    assert not of_csv(columns, skip_invalid=True).doubts and not of_csv(columns, until=1800).doubts


def test_a_lone_column_that_blew_up():
    assert kinds(of_csv({"energy": np.where(STEP < 2000, noise(), np.nan)})) == {"blank_end"}


def test_gaps_that_hide_nothing_are_no_doubt():
    late = np.where(STEP < 2990, abs(noise()), np.nan)
    assert not of_csv({"wait": late, "age": noise(seed=1)}).doubts
    assert not of_csv({"time": STEP, "energy": np.where(STEP % 3 == 0, noise(), np.nan)}).doubts
    assert "blank_end" not in kinds(of_csv({"wait": late[-30:-7], "age": noise(23)}))
    assert not of_csv({"rep1": np.where(STEP < 2000, noise(), np.nan), "rep2": noise(seed=1)}).doubts


def test_overflow_is_a_doubt_unless_the_cut_takes_it_out():
    def written(starred):
        return "step pressure\n" + "".join(
            f"{at} {'******' if star else f'{value:.3f}'}\n"
            for at, value, star in zip(STEP, noise(), starred, strict=True)
        )

    assert kinds(of_text(written(noise() > 2))) == {"overflow"}
    early = of_text(written(np.isin(STEP, [0, 1, 40])))
    assert early.verdict == "steady" and early.warmup.low > 40


def test_failed_requests_are_no_response_times():
    failed = np.random.default_rng(1).random(3000) < 0.2
    elapsed = np.where(failed, 8, 200 + 20 * noise()).round()
    jmeter = {"timeStamp": 1746000000000 + 100 * STEP, "elapsed": elapsed, "label": "pay", "success": ~failed}
    found = of_csv(jmeter)["elapsed"]
    assert found.verdict == "steady" and abs(found.mean.estimate - 200) < 2
    assert "failures" in kinds(of_csv(jmeter | {"elapsed": np.where(failed, 5000, elapsed)})["elapsed"])
    plain = {"latency": elapsed, "status_code": np.where(failed, 503, 200)}
    assert "failures" in kinds(of_csv(plain)) and "failures" not in kinds(of_csv(plain, by="status_code"))
    assert not of_csv(plain | {"latency": 200 + 20 * noise()}).doubts


@pytest.mark.parametrize("overloaded", [True, False])
def test_a_queue_is_not_steady_on_those_who_finished_while_ever_more_wait(overloaded):
    rng = np.random.default_rng(0)
    arrival, wait = np.cumsum(rng.exponential(size=3000)), rng.exponential(size=3000)
    starved = (rng.random(3000) < 0.2) & overloaded
    end = np.where(starved, np.nan, arrival + wait)
    ciw = {"id_number": STEP, "node": 1, "arrival_date": arrival, "waiting_time": wait, "service_start_date": end}
    ciw |= {"exit_date": end, "queue_size_at_arrival": np.cumsum(starved) + rng.poisson(2, 3000)}
    simmer = {"name": [f"job{at}" for at in STEP], "start_time": arrival, "end_time": end, "activity_time": 0.0}
    log = pd.concat(
        pd.DataFrame({"patient": STEP, "event": event, "time": time}).dropna()
        for event, time in (("arrival", arrival), ("seen", end))
    )
    found = of_csv(pd.DataFrame(ciw).dropna()), of_csv(simmer), of_csv(log, between=("arrival", "seen"))
    assert ["backlog" in kinds(one) for one in found] == [overloaded] * 3


@pytest.mark.parametrize("name", ["rtt_ms", "batch_size", "wait"])
def test_a_name_or_a_type_does_not_decide_a_weighting_that_matters(name):
    rng = np.random.default_rng(0)
    values = np.ceil(rng.exponential(200, 3000))
    columns = {"time": np.cumsum(np.append(0, values[:-1] + 1)), name: values}
    assert "weighting" in kinds(of_csv(columns))
    assert abs(of_csv(columns, held=False).mean.estimate - values.mean()) < 3
    assert not of_csv(columns | {"time": np.cumsum(rng.exponential(size=3000))}).doubts


def test_a_log_of_changes_shows_that_it_is_one():
    rng = np.random.default_rng(0)
    stock = np.cumsum(rng.integers(1, 7, 3000)) % 7 * 2
    found = of_csv({"time": np.cumsum(np.append(0, rng.exponential(1 + stock[:-1]))), "stock": stock})
    assert found.trace.held and "weighting" not in kinds(found)


def test_whole_degrees_wrap_and_an_angle_that_fills_the_circle_keeps_its_mean():
    assert abs(tj.analyze((15 * noise()).round().astype(int) % 360).mean.estimate % 360 - 180) > 178
    spinning = np.cumsum(np.random.default_rng(0).normal(0, 40, 30_000)) % 360
    found = tj.analyze(spinning, warmup=0)
    assert found.mean.estimate == pytest.approx(spinning.mean())


def test_minutes_and_seconds():
    seconds = np.random.default_rng(0).integers(600, size=3000)
    cells = [f"{one // 60}:{one % 60:02}" for one in seconds]
    assert kinds(of_csv({"wait": cells})) == {"durations"}
    for found in (of_csv({"wait": cells}, durations="m:s"), of_csv({"wait (mm:ss)": cells})):
        assert found.verdict == "steady" and abs(found.mean.estimate - seconds.mean()) < 3


@pytest.mark.parametrize(
    ("command", "joined"),
    [
        ("timestep 0.01", False),
        ("pair_modify tail yes", False),
        ("kspace_style pppm 1e-5", False),
        ("mass 1 2.0", False),
        ("thermo_modify norm yes", False),
        ("timestep 0.005", True),
        ("thermo_modify flush yes", True),
        ("dump_modify 1 sort id", True),
    ],
)
def test_lammps_stages_end_where_a_setting_changes(command, joined):
    def block(first):
        rows = "".join(f"{first + at} {value:.4f}\n" for at, value in enumerate(noise(50, first)))
        return f"run 50\nPer MPI rank memory allocation = 3 Mbytes\nStep Press\n{rows}Loop time of 1\n"

    log = f"LAMMPS (29 Aug 2024)\ntimestep 0.005\nfix 1 all nve\n{block(0)}{command}\n{block(50)}"
    assert tj.read(io.StringIO(log)).size == 50 + 50 * joined


END_TO_END = {
    "two": lambda rng: ar1(rng, (2, 1500), 0.9, 10).ravel(),
    "faint": lambda rng: (ar1(rng, (50, 200), 0.5) + 1.5 * np.exp(-np.arange(200) / 20)).ravel(),
    "queue": lambda rng: np.concatenate([waits(rng, 500, 0.9) for _ in range(20)]),
    "dispersed": lambda rng: ar1(rng, (4, 750), 0.9, [12, -20, 9, -11]).ravel(),
    "unequal": lambda rng: np.concatenate([ar1(rng, rng.integers(500, 1500), 0.9, 12) for _ in range(5)]),
}
ONE_RUN = {
    "cauchy": lambda rng: rng.standard_cauchy(2400),
    "rare": lambda rng: np.maximum(ar1(rng, 4000, 0.92) - 2.3, 0),
    "queue": lambda rng: waits(rng, 3600, 0.7, 100),
    "sawtooth": lambda rng: ar1(rng, 3000, 0.5) + STEP % 100 / 20,
    "square": lambda rng: ar1(rng, 3000, 0.5) + 3 * (STEP % 100 < 30),
    "step": lambda rng: ar1(rng, 3000, 0.5) + 9 * (STEP >= 1500),
}


@pytest.mark.parametrize("kind", END_TO_END)
def test_runs_that_were_laid_end_to_end_are_found(kind):
    assert np.mean([find_seams(END_TO_END[kind](rng)) is not None for rng in generators(100)]) >= 0.85


@pytest.mark.parametrize("kind", ONE_RUN)
def test_one_run_has_no_seams(kind):
    assert np.mean([find_seams(ONE_RUN[kind](rng)) is not None for rng in generators(200)]) <= 0.01


def test_a_stated_cycle_or_an_index_settles_what_seams_mean():
    runs = noise((10, 500)) + 10 - 10 * np.exp(-np.arange(500) / 30)
    assert kinds(tj.analyze(runs.ravel())) == {"end_to_end"} and "10 runs" in tj.analyze(runs.ravel()).reason
    assert "end_to_end" not in kinds(tj.analyze(runs.ravel(), cycle=500))
    for make in (pd.Series, lambda run: pd.DataFrame({"wait": run})):
        joined = pd.concat(make(run[: 500 - 7 * at]) for at, run in enumerate(runs))
        result = tj.analyze(joined)
        assert result.verdict == "steady" and abs(result.mean.estimate - 10) < 0.1
        assert len(result.trim(joined)) == len(joined) - 10 * result.warmup.estimate


def test_superchains_in_different_modes_disagree():
    draws = noise((2, 4, 400)) + np.array([-5, 5])[:, None, None]
    data = xr.Dataset({"mu": (("superchain", "chain", "draw"), draws)})
    for given in (data, data.to_dataframe().reset_index()):
        result = tj.analyze(given)
        assert result.trace.replications == 8 and kinds(result) == {"runs_disagree"}


def shuffled_states(rng, hop, size=6000, start=0):
    """Two wells of 200 states each, whose numbers are mixed."""
    well = (start + np.cumsum(rng.random(size) < hop)) % 2
    return np.random.default_rng(0).permutation(400)[200 * well + rng.integers(200, size=size)]


def test_numbered_states_do_not_hide_a_slow_chain():
    slow = tj.analyze(shuffled_states(np.random.default_rng(1), 0.005), draws=100)
    # The wells' indicator has a statistical inefficiency of (1 − hop) / hop.
    assert slow.verdict != "steady" and 10 < slow.effective_samples < 90 and slow.cells.size == 400
    for make in (lambda rng: shuffled_states(rng, 0.5), lambda rng: rng.poisson(400, 4000)):
        assert all(hidden_sets([Run(1.0 * make(rng))], False, 32) is None for rng in generators(30))


@pytest.mark.parametrize("model", [None, "chain"])
@pytest.mark.parametrize("many", [True, False])
def test_runs_with_no_state_in_common(many, model):
    rng = np.random.default_rng(2)
    few = [rng.choice([0, 3, 4, 7], 900), rng.choice([1, 2, 5, 6], 900)]
    runs = [shuffled_states(rng, 0, 3000, start) for start in (0, 1)] if many else few
    result = tj.analyze(runs, model=model, draws=100)
    assert result.verdict == "unsettled" and "no state in common" in result.reason


def test_a_state_that_is_never_left_is_named():
    runs = np.cumsum(np.random.default_rng(0).random((20, 500)) < 0.2, axis=1) % 3
    assert not tj.analyze(runs).doubts
    runs[3, -30:] = 7
    assert any("state 7 was never left" in doubt.cause for doubt in tj.analyze(runs).doubts)


def jumping(rng, at):
    return 6.0 * (at < STEP) + ar1(rng, 3000, 0.5)


def test_one_jump_between_wells_is_no_warmup_unless_it_is_early_or_others_make_it():
    for rng in generators(8):
        late = jumping(rng, rng.integers(600, 1500))
        assert "jump" in kinds(tj.analyze(late, draws=100))
        assert "jump" in kinds(tj.analyze([late, jumping(rng, -1)], draws=100))
        for runs in (jumping(rng, 300), [late, jumping(rng, 200)], noise() + 6 * np.exp(-STEP / 300)):
            assert "jump" not in kinds(tj.analyze(runs, draws=100))
    assert "jump" not in kinds(tj.analyze(late, warmup=1600)) | kinds(tj.analyze(late, accept="jump"))
    summary = tj.core.update(tj.core.init(0.0), late)
    assert "jump" in kinds(tj.analyze(summary))


def stan_csv(draws, adapted, divergent=()):
    rows = [f"{-(draw**2) / 2:.6g},{int(at in divergent)},{draw:.6g}\n" for at, draw in enumerate(draws)]
    head = f"# stan_version_major = 2\n# method = sample\n# num_warmup = {adapted}\n# save_warmup = true\n"
    return "".join([head, "lp__,divergent__,mu\n", *rows[:adapted], "# Adaptation terminated\n", *rows[adapted:]])


def test_a_declared_warmup_is_a_floor_on_the_cut():
    found = of_text(stan_csv(noise(), 500, divergent=[3, 499]))
    assert found.verdict == "steady" and found.warmup.low >= 500 and found["mu"].kept_rows()[0] >= 500
    assert not tj.analyze(found.kept()).doubts
    assert of_text(stan_csv(noise(), 500), accept="adaptation").warmup.estimate == 0
    assert "adaptation" in kinds(of_text(stan_csv(noise(), 2995)))
    assert "adaptation" in kinds(tj.analyze(tj.read(io.StringIO(stan_csv(noise(), 500))), warmup=100))
    assert of_text(stan_csv(noise() + 9 * np.exp(-STEP / 200), 100))["mu"].warmup.estimate > 500


def test_divergences_by_every_route():
    draws, flags = noise((4, 1000)), np.random.default_rng(0).random((4, 1000)) < 0.01
    fit = to_arviz({"posterior": {"mu": draws}, "sample_stats": {"diverging": flags}}, {}, {}, {})
    named = {"mu": draws, "is_divergent": flags}
    summary = tj.core.update(
        tj.core.init({name: one[:, 0] for name, one in named.items()}), jax.tree.map(np.transpose, named)
    )
    for given in (fit, named, summary, tj.read(io.StringIO(stan_csv(noise(), 500, divergent=[500])))):
        found = tj.analyze(given)
        assert found.verdict == "unsettled" and "longer run will not help" in " ".join(str(found).split())
        assert tj.analyze(given, accept="divergences").verdict != "unsettled"
    rng = np.random.default_rng(0)
    outcome = tj.run_until(lambda n: {"mu": rng.normal(size=n), "diverging": rng.random(n) < 0.01}, budget=10**6)
    assert (outcome.reached, outcome.rounds) == (False, 1)


def test_a_constant_is_steady_only_beside_a_series_that_changes():
    assert kinds(tj.analyze({"a": np.ones((4, 500)), "b": np.zeros((4, 500))})) == {"constant"}
    assert tj.analyze({"a": np.ones(3000), "b": noise()}).verdict == "steady"
    assert tj.analyze(np.minimum(STEP, 100)).verdict == "steady"


def r_hat(runs):
    """Rank-normalised, split and folded, from exact ranks."""

    def of(values):
        halves = np.concatenate(np.split(values[:, values.shape[1] % 2 :], 2, axis=1))
        scores = stats.norm.ppf((stats.rankdata(halves).reshape(halves.shape) - 3 / 8) / (halves.size + 1 / 4))
        count = halves.shape[1]
        return np.sqrt((count - 1) / count + scores.mean(axis=1).var(ddof=1) / scores.var(axis=1, ddof=1).mean())

    return max(of(runs), of(abs(runs - np.median(runs))))


@pytest.mark.slow
def test_a_few_chains_never_pass_above_an_r_hat_of_one_point_one_and_many_short_runs_do():
    passed, doubted = [], []
    for rng in generators(80):
        runs = ar1(rng, (4, 300), 0.93)
        result = tj.analyze(runs, tolerance=None, precision=1.0, draws=100)
        exact = r_hat(result.trim(runs))
        passed += [exact] * (result.verdict == "steady")
        doubted += [exact] * ("r_hat" in kinds(result))
    assert len(passed) > 10 and len(doubted) > 10 and max(passed) < 1.1 and min(doubted) > 1.07
    runs = ar1(np.random.default_rng(0), (256, 60), 0.9)
    assert r_hat(runs) > 1.1 and tj.analyze(runs, tolerance=None, precision=0.2).verdict == "steady"


def test_a_law_that_does_not_fit_is_not_steady():
    values = np.random.default_rng(0).integers(3, size=4000)
    with pytest.warns(tj.ModelWarning, match="does not fit"):
        assert kinds(tj.analyze(values, states=3, pi=[0.27, 0.33, 0.40])) == {"misfit"}
    assert tj.analyze(values, states=3, pi=np.ones(3) / 3).verdict == "steady"


def test_a_precision_does_not_apply_to_labels():
    results = tj.analyze({"x": noise(), "side": np.where(noise(seed=1) > 0, "a", "b")}, precision=1e-4)
    assert (results["x"].verdict, results["side"].verdict) == ("run_longer", "steady")


@pytest.mark.slow
def test_a_sweep_shows_its_settings_warnings(tmp_path):
    def step(key, state, params):
        own, now = jax.random.split(state["key"])
        return {"key": own, "x": 0.5 * state["x"] + jax.random.normal(now)}

    copies = tj.processes.Kernel(step, lambda state: state["x"], {"trial": 0})
    start = {"key": jax.random.PRNGKey(0), "x": 0.0}
    swept = tj.sweep(copies, over={"trial": [0, 1]}, start=start, budget=4000, progress=False)
    swept.to_html(tmp_path / "page.html")
    for text in (" ".join(str(swept).split()), (tmp_path / "page.html").read_text(), swept.dataset["warnings"].item(0)):
        assert "share their noise" in text


@pytest.mark.compiles
def test_compiled_code_has_the_same_doubts():
    analyse = jax.jit(lambda tree: tj.core.analyze(jax.random.key(0), tree, cycle=False).series["mu"].reason)
    never = np.zeros(3000)
    cases = {
        Reason.GOAL_MET: (noise(), never),
        Reason.DIVERGENCES: (noise(), 1.0 * (STEP % 500 == 250)),
        Reason.CONSTANT: (never + 2, never),
        Reason.JUMP: (jumping(np.random.default_rng(0), 900), never),
    }
    for reason, (values, flags) in cases.items():
        assert analyse({"mu": jnp.asarray(values), "diverging": jnp.asarray(flags)}) == reason
