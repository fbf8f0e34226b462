import sys

import ciw
import jax
import numpy as np
import numpyro
import pandas as pd
import pytest
import xarray as xr

import transient_jax as tj
from transient_jax.posterior.to_arviz import to_arviz

RUNS = np.random.default_rng(0).normal(size=(3, 60))
FRAME = pd.DataFrame({"run": np.repeat([1, 2, 3], 60), "time": np.tile(np.arange(60) * 2, 3), "x": RUNS.ravel()})
WRITERS = {
    "a.npy": lambda path: np.save(path, RUNS.astype(">f8")),
    "a.npz": lambda path: np.savez_compressed(path, time=np.arange(60), x=RUNS),
    "a.xlsx": lambda path: FRAME.to_excel(path, startrow=2, startcol=1, index=False),
    "a.parquet": FRAME.to_parquet,
    "a.nc": lambda path: xr.DataTree.from_dict(
        {
            group: xr.Dataset({"x": (("chain", "draw"), part)}, {"draw": np.arange(part.shape[1])})
            for group, part in (("posterior", RUNS[:, 20:]), ("warmup_posterior", RUNS[:, :20]))
        }
    ).to_netcdf(path, engine="h5netcdf"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_binary_formats_whole_and_damaged(name, tmp_path):
    path = tmp_path / name
    WRITERS[name](path)
    np.testing.assert_allclose(tj.read(path).values, RUNS, rtol=1e-14)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(tj.InputError, match=name):
        tj.read(path)


def test_pickles_and_impossible_sizes_are_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(tj.InputError, match="pickles"):
        tj.read(tmp_path / "objects.npy")
    with open(tmp_path / "huge.npy", "wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)})
    with pytest.raises(tj.InputError, match="limit"):
        tj.read(tmp_path / "huge.npy")


def test_a_missing_extra_gives_the_install_line(tmp_path, monkeypatch):
    FRAME.to_excel(tmp_path / "a.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(tj.InputError, match=r"pip install .*\[excel\]"):
        tj.read(tmp_path / "a.xlsx")


def test_several_files_are_replications(tmp_path):
    paths = [tmp_path / f"{name}.csv" for name in "abc"]
    for path, run, name in zip(paths, RUNS, ["x", "X ", "x"], strict=True):
        pd.DataFrame({name: run}).to_csv(path, index=False)
    trace = tj.read(paths)
    np.testing.assert_array_equal(trace.values, RUNS)
    assert trace.run_names == ("a.csv", "b.csv", "c.csv")
    with pytest.raises(tj.InputError, match="twice"):
        tj.read([paths[0], paths[0]])


@pytest.mark.parametrize(
    "given",
    [
        lambda: FRAME.drop(columns="time"),
        lambda: xr.DataArray(RUNS),
        lambda: xr.DataArray(RUNS.T, dims=("draw", "chain")),
        lambda: to_arviz({"posterior": {"x": RUNS}}, {}, {}, {}),
        lambda: {"x": RUNS},
        lambda: jax.numpy.array(RUNS),
        lambda: [pd.Series(run) for run in RUNS],
    ],
)
def test_objects_give_the_same_runs(given):
    np.testing.assert_allclose(tj.analyze(given()).trace.values, RUNS, rtol=1e-6)


def test_a_frame_takes_times_by_name_or_as_values():
    assert (
        tj.analyze(FRAME, "time").trace.horizon
        == tj.analyze(FRAME[["run", "x"]], FRAME["time"]).trace.horizon
        == (120,) * 3
    )


def test_a_vector_parameter_is_several_series():
    posterior = to_arviz({"posterior": {"b": np.stack([RUNS, -RUNS], axis=-1)}}, {"k": ["u", "v"]}, {"b": ["k"]}, {})
    results = tj.analyze(posterior)
    assert list(results) == ["b[u]", "b[v]"] and results["b[v]"].mean.estimate == pytest.approx(-RUNS.mean())


@pytest.mark.slow
def test_a_numpyro_sampler():
    kernel = numpyro.infer.SA(lambda: numpyro.sample("x", numpyro.distributions.Normal()))
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=0, num_samples=50, progress_bar=False)
    mcmc.run(jax.random.key(0))
    np.testing.assert_array_equal(tj.read(mcmc).values[0], mcmc.get_samples()["x"])


def test_ciw_records():
    ciw.seed(0)
    laws = {"arrival_distributions": [ciw.dists.Exponential(1)], "service_distributions": [ciw.dists.Exponential(0.8)]}
    simulation = ciw.Simulation(ciw.create_network(**laws, number_of_servers=[2]))
    simulation.simulate_until_max_time(300)
    records = simulation.get_all_records()
    expected = [record.waiting_time for record in sorted(records, key=lambda record: record.id_number)]
    assert tj.analyze(records).trace.values[0].tolist() == expected
    assert tj.read([records, records]).replications == 2
