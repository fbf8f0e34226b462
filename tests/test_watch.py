"""The job is played by the watcher's own pauses, so these tests never wait."""

import json

import numpy as np
import pytest
from support import decaying

from transient_jax.sequential import watch

GOAL = "--tolerance", "none", "--precision", 0.06, "--every", 1, "--patience", 5


def lines(values):
    return "step,x,fixed\n" + "".join(f"{step},{value:.4f},1.5\n" for step, value in enumerate(values))


@pytest.fixture
def job(monkeypatch, tmp_path):
    """Takes what the file holds after each pause; None for no file."""
    path, clock = tmp_path / "run.csv", [0.0]

    def start(contents):
        contents = iter(contents)

        def sleep(seconds):
            clock[0] += seconds
            if (content := next(contents, ...)) is None:
                path.unlink(missing_ok=True)
            elif content is not ...:
                path.write_text(content)

        monkeypatch.setattr(watch, "time", type("Clock", (), {"sleep": sleep, "monotonic": lambda: clock[0]}))
        return path

    return start


def growing(text, step=2999):
    """Ends that fall anywhere in a line."""
    return [None, "", text[:8], text[:60], *(text[:end] for end in range(step, len(text), step))]


@pytest.mark.slow
def test_it_waits_survives_cut_lines_and_stops_when_the_goal_is_met(job, command):
    status, output, errors = command("watch", job(growing(lines(decaying(0, 30_000)))), "--json", *GOAL)
    found, ideal = json.loads(output)["x"], 4 * (1.96 / 0.06) ** 2
    assert status == 0 and found["mean"]["low"] < 0 < found["mean"]["high"] and ideal / 2 < found["size"] < 2.5 * ideal
    looks = [int(line.split()[0].replace(",", "")) for line in errors.splitlines() if " values: " in line]
    assert len(looks) > 1 and min(np.diff(np.log(looks))) > np.log(1.19) and "of the way" in errors


@pytest.mark.slow
@pytest.mark.parametrize("appended", [False, True])
def test_a_restart_discards_what_came_before(job, command, appended):
    before, after = lines(50 + np.arange(900.0)), lines(decaying(1, 30_000))
    contents = [before, *((before * appended + text) for text in growing(after)[1:])]
    status, output, _ = command("watch", job(contents), "--column", "x", "--json", *GOAL)
    assert status == 0 and abs(json.loads(output)["mean"]["estimate"]) < 0.1


@pytest.mark.parametrize("content", [None, "step,x\n0,1\n1,2\n", lines(decaying(0, 900)), lines(np.zeros(5000))])
def test_a_file_that_stops_growing_has_its_own_status(job, command, content):
    status, _, errors = command("watch", job([content]), *GOAL)
    assert status == 3 and "goal is not met" in errors


def test_the_last_rows_get_a_look(job, command):
    text = lines(decaying(0, 7000))
    assert command("watch", job([text[: len(text) // 40], text]), "--first", 16, *GOAL)[0] == 0


def test_a_column_that_blew_up_or_a_wrong_name_never_passes(job, command):
    text = lines(decaying(0, 20_000))
    assert command("watch", job([text.replace("1.5\n", "nan\n", 1)]), *GOAL)[0] == 3
    status, _, errors = command("watch", job(growing(text)), "--column", "y", *GOAL)
    assert status == 2 and "no column 'y'" in errors


@pytest.mark.slow
def test_an_old_file_proves_nothing_until_it_changes(job, command):
    path = job([..., ..., "", *growing(lines(7 + decaying(1, 30_000)))[2:]])
    path.write_text(lines(decaying(0, 30_000)))
    status, output, errors = command("watch", path, "--column", "x", "--json", *GOAL)
    assert status == 0 and abs(json.loads(output)["mean"]["estimate"] - 7) < 0.1 and "old output" not in errors


def test_the_last_look_says_that_a_file_is_old(job, command):
    (path := job([])).write_text(lines(decaying(0, 30_000)))
    status, _, errors = command("watch", path, *GOAL)
    assert status == 0 and "old output" in errors and watch.time.monotonic() >= 5


def test_a_file_that_is_rewritten_with_as_many_rows_gets_the_new_mean(job, command):
    before, after = lines(3 + decaying(0, 900) / 10), lines(7 + decaying(0, 900) / 10)
    assert len(before) == len(after)
    status, output, _ = command(
        "watch", job([before, after]), "--column", "x", "--json", *GOAL[:2], "--precision", 1e-4, *GOAL[4:]
    )
    assert status == 3 and abs(json.loads(output)["mean"]["estimate"] - 7) < 0.1


CALM = np.random.default_rng(0).normal(size=6000).round(4)
STAN = "# method = sample\n#  num_warmup = 9000\n#  save_warmup = true\nlp__,mu\n" + "".join(f"{x},{x}\n" for x in CALM)
LAMMPS = "LAMMPS (2 Aug 2023)\nminimize 0 0 9999 9999\nStep PotEng\n" + "".join(
    f"{i} {x}\n" for i, x in enumerate(CALM)
)
NAMD = "Info: NAMD 2.14\nETITLE: TS TEMP ELECT\n" + "".join(f"ENERGY: {i} 0.0 {x}\n" for i, x in enumerate(CALM))


@pytest.mark.parametrize("content", [STAN, LAMMPS, NAMD], ids=["stan", "lammps", "namd"])
def test_a_declared_warmup_or_a_minimisation_never_meets_the_goal(job, command, content):
    status, _, errors = command("watch", job([content]), *GOAL)
    assert status == 3 and ("warm-up" in errors or "minimisation" in errors)


def test_only_the_draws_after_stans_warmup_count(job, command):
    adapted = STAN.replace("9000", "6000") + "# Adaptation terminated\n"
    draws = [f"{x},{x}\n" for x in CALM[::-1]]
    assert command("watch", job([adapted + "".join(draws[:300])]), *GOAL)[0] == 3
    assert command("watch", job([None, adapted + "".join(draws)]), *GOAL)[0] == 0


def test_it_does_not_deny_a_goal_that_the_result_meets(job, command):
    status, output, errors = command(
        "watch", job([lines(decaying(0, 900, 0))]), "--column", "x", *GOAL, "--precision", 1, "--first", 2000
    )
    assert status == 3 and "as precise as you asked" in output and "goal is not met" not in errors
    assert "too short to be sure" in errors.splitlines()[-1]


@pytest.mark.parametrize(
    "change", ["step,x,fixed\n", "# restarted\n", "".join(f"{9000 + i},0.1,1.5\n" for i in range(30))]
)
def test_old_rows_do_not_meet_the_goal_when_the_file_changes(job, command, change):
    old = lines(decaying(0, 9000))
    (path := job([old + change])).write_text(old)
    status, _, errors = command("watch", path, *GOAL)
    assert watch.time.monotonic() >= 5 and (status, "old output" in errors) == (
        (3, False) if "9000" in change else (0, True)
    )


@pytest.mark.slow
def test_rows_that_are_added_to_old_ones_are_judged_alone(job, command):
    text = lines(np.append(decaying(0, 9000), 7 + decaying(1, 20_000)))
    old = text[: text.index("\n9000,") + 1]
    (path := job([text[:end] for end in range(len(old), len(text), 20_000)])).write_text(old)
    status, output, _ = command("watch", path, "--column", "x", "--json", *GOAL)
    assert status == 0 and abs(json.loads(output)["mean"]["estimate"] - 7) < 0.1 and "first 9,000 rows" in output
