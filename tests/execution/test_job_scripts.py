"""What the [cluster] section asks of Slurm and PBS. No scheduler or job is started."""

import dask
import pytest
from dask_jobqueue.pbs import PBSJob
from dask_jobqueue.slurm import SLURMJob

from rfdiagmc.errors import InputError
from rfdiagmc.execution.clusters.job_settings import cluster_options
from rfdiagmc.runfile.reader import read_run
from runs import hubbard


def script(kind, **section):
    config = hubbard([2, 2], 2) | {"cluster": {"kind": kind, **section}}
    options = cluster_options(read_run(config).batch_system)
    del options["scheduler_options"]
    job = {"slurm": SLURMJob, "pbs": PBSJob}[kind]("tcp://127.0.0.1:1", "job", **options)
    return job.job_script().splitlines()


@pytest.mark.parametrize(
    ("kind", "prefix", "flag"), [("slurm", "#SBATCH", "--qos=long"), ("pbs", "#PBS", "-m abe")]
)
def test_a_directive_has_one_prefix_and_precedes_all_commands(kind, prefix, flag):
    line = f"{prefix} {flag}"
    expected = script(kind, directives=flag, prologue="date")
    assert expected.count(line) == 1
    for spelling in (line, f"  {prefix.lower()}   {flag}"):
        assert script(kind, directives=spelling, prologue="date") == expected
    assert script(kind, prologue=["date", line]) == expected
    with dask.config.set({f"jobqueue.{kind}.job-extra-directives": [line]}):
        assert script(kind, prologue="date") == expected


@pytest.mark.parametrize(
    ("kind", "walltime", "line"),
    [
        ("pbs", "1-00:00:00", "#PBS -l walltime=24:00:00"),
        ("pbs", "2-12", "#PBS -l walltime=60:00:00"),
        ("pbs", "1-2:30", "#PBS -l walltime=26:30:00"),
        ("pbs", "100:0:5", "#PBS -l walltime=100:0:5"),
        ("slurm", "1-00:00:00", "#SBATCH -t 1-00:00:00"),
        ("slurm", "1:02:03:04", "#SBATCH -t 26:03:04"),
    ],
)
def test_walltimes_in_the_spelling_of_the_batch_system(kind, walltime, line):
    assert line in script(kind, walltime=walltime)
    with dask.config.set({f"jobqueue.{kind}.walltime": walltime}):
        assert line in script(kind)


@pytest.mark.parametrize(
    ("memory", "slurm", "pbs"),
    [
        *[(size, "32G", "32GB") for size in ("32G", "32gb", "32GB", "32 GiB", "33554432kb")],
        ("4000M", "4000M", "4000MB"),
        ("15000mb", "15000M", "15000MB"),
        ("0.5GB", "512M", "512MB"),
        ("1.5t", "1536G", "1536GB"),
    ],
)
def test_memory_is_binary_and_not_rounded(memory, slurm, pbs):
    assert f"#SBATCH --mem={slurm}" in script("slurm", memory=memory)
    assert f"#PBS -l select=1:ncpus=2:mem={pbs}" in script("pbs", memory=memory, cores=2)


def test_the_resources_of_a_site_hold():
    with dask.config.set({"jobqueue.pbs.resource-spec": "nodes=1", "jobqueue.slurm.job-mem": "0"}):
        assert "#PBS -l nodes=1" in script("pbs", memory="4000M")
        assert "#SBATCH --mem=0" in script("slurm", memory="4000M")


@pytest.mark.parametrize(
    ("kind", "section", "message"),
    [
        ("slurm", {"directives": "#PBS -m abe"}, 'a #PBS line, but cluster.kind is "slurm"'),
        ("pbs", {"directives": "#SBATCH -N 1"}, 'a #SBATCH line, but cluster.kind is "pbs"'),
        ("pbs", {"walltime": "1-1:00:00:00"}, "walltime must be a time"),
        *[("slurm", {"memory": x}, "above zero with its unit") for x in (32, "32", "0G", "1G x")],
    ],
)
def test_refusals(kind, section, message):
    with pytest.raises(InputError, match=message):
        script(kind, **section)
