"""What `check` says of a valid job, and how much memory there is."""

import math
import re
from pathlib import Path

import pytest
from job_samples import QUENCH, TRAP, command, edited, saved

import hamiltonians as hm
import mctdh_sym as ms
from mctdh_sym.jobs import JobError, parse_job, schema
from mctdh_sym.jobs.check import report
from mctdh_sym.jobs.machine import available_bytes, cgroup_room
from mctdh_sym.jobs.memory import estimate, estimates, require_memory, stored_bytes
from mctdh_sym.jobs.values import Section
from mctdh_sym.solvers.tasks.propagate import Propagate


def test_check_prints_the_job_as_understood(tmp_path):
    done = command("check", saved(tmp_path, QUENCH), "--set", "N=10", "--set", "M=4", "--set", "w=1.5")
    assert (done.exit_code, done.stderr) == (0, "")
    for expected in (
        f"configurations: {math.comb(13, 3)}",
        "2.25*x^2/2",
        "9*x^2/2",
        "10 bosons",
        "Peak memory",
    ):
        assert expected in done.stdout
    assert "upper bound" not in done.stdout
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


def test_the_manual_has_a_valid_job_and_every_key():
    manual = (Path(__file__).parents[2] / "docs" / "job-file.md").read_text(encoding="utf-8")
    job = parse_job(manual.split("```toml")[1].split("```")[0], {"N": 20})
    assert job.parameters["g"] == 0.25
    words = set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", manual))))
    sections = [
        kind for kind in vars(schema).values() if isinstance(kind, type) and issubclass(kind, Section)
    ]
    assert {key for section in sections for key in section.model_fields} - words == set()


def test_check_gives_the_warnings_that_need_no_run(tmp_path):
    text = edited(QUENCH, '"bosons"', '"fermions"', "M = 2", "M = 2\nidle = 0")
    done = command("check", saved(tmp_path, text), "--set", "idle=1")
    assert done.exit_code == 0
    assert "idle has no effect" in done.stderr
    assert "never meet" in done.stderr


def test_check_opens_the_initial_state(tmp_path):
    ms.run(saved(tmp_path, TRAP), tmp_path / "first.h5")
    job = saved(tmp_path, TRAP + '[initial]\nfile = "first.h5"')
    assert command("check", job).exit_code == 0
    assert command("check", job, "--set", "N=3").exit_code == 2


def test_a_condensate_is_allowed_where_its_whole_core_would_not_fit(monkeypatch):
    monkeypatch.setenv("MCTDH_SYM_MEMORY_GB", "3")
    job = parse_job(TRAP, {"N": 500, "M": 4})
    assert estimate(job.stages[0].hamiltonian, job.stages[0].task, (4,)).peak < 1e9
    assert "the core follows the state" in report(job)
    assert not job.warnings
    job = parse_job(TRAP, {"N": 385, "M": 4})
    assert "upper bound" in report(job)
    assert "3 GB is available" in job.warnings[0]
    with pytest.raises(JobError, match="configurations would need"):
        parse_job(TRAP + 'method = "ceruti-lubich"\nstep = 0.1\ntime = 1', {"N": 500, "M": 4})


def test_empty_orbitals_at_the_start_cost_memory():
    text = edited(QUENCH, 'w = "2*w"', "g = 1", '"bosons"', '"fermions"', 'contact = "g"', 'pair = "g*r^2"')
    free, interacting = (estimates(parse_job(text, {"N": 9, "M": 18, "g": g}))[1] for g in (0, 0.5))
    assert free.parts["core"] > 2 * interacting.parts["core"]


def test_a_stored_job_opens_on_a_smaller_machine(monkeypatch):
    monkeypatch.setenv("MCTDH_SYM_MEMORY_GB", "0.01")
    assert parse_job(TRAP, to_run=False).stages[0].orbitals == (2,)
    with pytest.raises(JobError, match="10 MB is available"):
        parse_job(TRAP)


def test_samples_count_only_where_they_stay_in_memory(monkeypatch):
    monkeypatch.setenv("MCTDH_SYM_MEMORY_GB", "2")
    hamiltonian = hm.Hamiltonian(hm.Grid(x=hm.Axis(4096, -5, 5)), hm.Bosons(2))
    task = Propagate(range(100_000))
    require_memory(hamiltonian, task, (1,), to_file=True)
    with pytest.raises(ms.InputError, match="samples: keeping"):
        require_memory(hamiltonian, task, (1,))


def test_the_size_of_a_result_is_foreseen(tmp_path):
    job = parse_job(
        edited(QUENCH, "points = 32", "points = 512", "samples = 3", "samples = 201\nkeep_states = 2")
    )
    ms.run(job, tmp_path / "out.h5")
    foreseen = sum(stored_bytes(s.hamiltonian, s.task, s.orbitals, s.keep_states) for s in job.stages)
    assert 0.5 < foreseen / (tmp_path / "out.h5").stat().st_size < 2


@pytest.mark.parametrize(
    ("files", "room"),
    [
        (
            {
                "proc/self/cgroup": "0::/slurm/job/step\n",
                "sys/fs/cgroup/slurm/job/step/memory.max": "max\n",
                "sys/fs/cgroup/slurm/job/memory.max": "5000\n",
                "sys/fs/cgroup/slurm/job/memory.stat": "anon 1000\nfile 3900\nshmem 300\n",
                "sys/fs/cgroup/slurm/memory.max": "9000\n",
            },
            3700,
        ),
        (
            {
                "proc/self/cgroup": "5:cpu,cpuacct:/docker/a\n4:memory:/docker/a\n0::/\n",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "7000\n",
                "sys/fs/cgroup/memory/memory.stat": "total_cache 4000\ntotal_rss 500\ntotal_shmem 2000\n",
            },
            4500,
        ),
        ({}, None),
    ],
    ids=["batch job, version 2", "container, version 1", "none"],
)
def test_control_groups_limit_the_memory(tmp_path, files, room):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert min(cgroup_room(tmp_path), default=None) == room


@pytest.mark.parametrize("setting", ["8GB", "-1", "nan"])
def test_a_bad_memory_setting_is_refused(monkeypatch, setting):
    monkeypatch.setenv("MCTDH_SYM_MEMORY_GB", setting)
    with pytest.raises(ms.InputError, match="MCTDH_SYM_MEMORY_GB"):
        available_bytes()
