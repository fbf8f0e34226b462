"""The command on the logs of real OpenMM runs, written at every step, against independent repeats of each run.

The system is liquid argon: 125 Lennard-Jones atoms at 120 K that start on a cubic lattice. The truth for a run is the
average of the other runs' last three quarters.
"""

import contextlib
import io
import itertools
import json
import multiprocessing
import tempfile
from pathlib import Path

import numpy as np
import openmm
from common import arguments, header, row
from openmm import app

from transient_jax.cli import main as command

SIDE, SPACING = 5, 0.37  # atoms and nm
MASS, SIGMA, EPSILON, CUTOFF = 39.95, 0.34, 0.996, 0.85  # in OpenMM's units: u, nm and kJ/mol
TEMPERATURE, STEP, STEPS = 120.0, 0.005, 10_000  # K and ps
THERMOSTATS = {
    "Langevin": lambda: openmm.LangevinMiddleIntegrator(TEMPERATURE, 2.0, STEP),
    "Nosé–Hoover": lambda: openmm.NoseHooverIntegrator(TEMPERATURE, 5.0, STEP),
}


def simulate(thermostat, seed, log):
    system, forces = openmm.System(), openmm.NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*(SIDE * SPACING * np.eye(3)))
    forces.setNonbondedMethod(forces.CutoffPeriodic)
    forces.setCutoffDistance(CUTOFF)
    forces.setUseSwitchingFunction(True)
    forces.setSwitchingDistance(0.9 * CUTOFF)
    for _ in range(SIDE**3):
        system.addParticle(MASS)
        forces.addParticle(0, SIGMA, EPSILON)
    system.addForce(forces)
    system.addForce(openmm.CMMotionRemover())

    integrator = THERMOSTATS[thermostat]()
    if thermostat == "Langevin":
        integrator.setRandomNumberSeed(seed)
    simulation = app.Simulation(app.Topology(), system, integrator, openmm.Platform.getPlatformByName("Reference"))
    simulation.context.setPositions(SPACING * np.array(list(itertools.product(range(SIDE), repeat=3))))
    simulation.context.setVelocitiesToTemperature(TEMPERATURE / 4, seed)
    with open(log, "w") as file:
        columns = {"step": True, "time": True, "potentialEnergy": True, "temperature": True}
        simulation.reporters.append(app.StateDataReporter(file, 1, **columns))
        simulation.step(STEPS)


def analyse(log):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        command(["analyze", str(log), "--json"])
    return json.loads(output.getvalue())


def main():
    args = arguments(__doc__, 60)
    header("thermostat", "series", "coverage", "half-width / RMSE", "independent values", "unsettled")
    for thermostat in THERMOSTATS:
        with tempfile.TemporaryDirectory() as folder, multiprocessing.get_context("spawn").Pool() as pool:
            logs = [Path(folder, f"{seed}.csv") for seed in range(1, args.runs + 1)]
            pool.starmap(simulate, [(thermostat, seed, log) for seed, log in enumerate(logs, 1)])
            found = [analyse(log) for log in logs]
            late = np.array([np.loadtxt(log, delimiter=",")[STEPS // 4 :, 2:].mean(axis=0) for log in logs])
        truths = (late.sum(axis=0) - late) / (args.runs - 1)
        for name, truth in zip(found[0], truths.T, strict=True):
            series = [one[name] for one in found]
            mean, low, high = np.array([[one["mean"][end] for end in ("estimate", "low", "high")] for one in series]).T
            row(
                thermostat,
                name,
                np.mean((low <= truth) & (truth <= high)),
                np.median(high - low) / 2 / np.sqrt(np.mean((mean - truth) ** 2)),
                round(np.median([one["effective_samples"] for one in series])),
                np.mean([one["verdict"] == "unsettled" for one in series]),
            )


if __name__ == "__main__":
    main()
