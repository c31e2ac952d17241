"""The arguments for dask-jobqueue: the run file first, then Dask's settings, then our defaults."""

import copy
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import dask
from distributed import Security

from rfdiagmc.errors import InputError
from rfdiagmc.execution.clusters.connections import DASHBOARD, LOOPBACK
from rfdiagmc.execution.clusters.queued_job import walltime_seconds
from rfdiagmc.runfile.cluster_section import DIRECTIVE_PREFIXES
from rfdiagmc.runfile.spec import BatchSystem

_ADDRESS_FLAGS = {"--host", "--interface", "--listen-address"}


def configured(system: BatchSystem, key: str) -> Any:
    """An argument replaces Dask's setting of that name, so one that we pass must include it."""
    return dask.config.get(f"jobqueue.{system.kind}.{key}", None)


def cluster_options(system: BatchSystem) -> dict[str, Any]:
    options = dict(system.options)
    prologue = options.get("job_script_prologue", configured(system, "job-script-prologue"))
    options["job_script_prologue"] = _as_list(prologue or configured(system, "env-extra"))
    if system.kind == "local":
        for unused in ("queue", "account", "walltime"):
            options.pop(unused, None)
        options["job_script_prologue"] = []
    else:
        options |= _directives(system, options["job_script_prologue"])
        options |= _walltime(system) | _exact_memory(system)

    scheduler = _scheduler_options(system)
    worker = _as_list(configured(system, "worker-extra-args") or configured(system, "extra"))
    interface = system.interface or configured(system, "interface")
    # A worker takes only one address. Unlike None, "" keeps the configured interface out.
    if _ADDRESS_FLAGS & set(" ".join(worker).replace("=", " ").split()):
        interface = ""
    elif scheduler.get("host") == LOOPBACK:
        interface, worker = "", ["--host", LOOPBACK, *worker]
    return options | {
        "cores": system.cores,
        "processes": system.cores,
        "python": configured(system, "python") or shlex.quote(sys.executable),
        "interface": interface,
        "scheduler_options": scheduler,
        "worker_extra_args": ["--dashboard-address", f"{LOOPBACK}:0", *worker],
        "security": _security(),
    }


def job_options(options: dict[str, Any], name: str, first_lines: list[str]) -> dict[str, Any]:
    """For one job, from the options that the cluster has for all."""
    options = options | {
        "name": name,
        "job_script_prologue": [*first_lines, *options["job_script_prologue"]],
    }
    if "--name" in " ".join(options["worker_extra_args"]):
        # The last one holds, and by it a worker is matched to its job.
        options["worker_extra_args"] = [*options["worker_extra_args"], "--name", name]
    if options["security"]:
        # dask-jobqueue pastes these into the script, which may start in another folder.
        options["security"] = security = copy.copy(options["security"])
        for field in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
            file = Path(getattr(security, field)).expanduser().absolute()
            setattr(security, field, shlex.quote(str(file)))
    return options


def _directives(system: BatchSystem, prologue: list[str]) -> dict[str, list[str]]:
    """Without the prefix, which dask-jobqueue adds. In the prologue they would come too late."""
    prefix = re.compile(rf"\s*(?:{DIRECTIVE_PREFIXES[system.kind]}\b\s*)+", re.IGNORECASE)
    given = system.options.get("job_extra_directives") or configured(system, "job-extra-directives")
    lines = [*_as_list(given or configured(system, "job-extra")), *filter(prefix.match, prologue)]
    return {
        "job_extra_directives": [prefix.sub("", x, 1) if prefix.match(x) else x for x in lines],
        "job_script_prologue": [line for line in prologue if not prefix.match(line)],
    }


def _walltime(system: BatchSystem) -> dict[str, str]:
    """Days become hours, unless they are in Slurm's spelling and for Slurm."""
    walltime = str(system.options.get("walltime") or configured(system, "walltime"))
    slurm_days = re.fullmatch(r"\d+-\d+(:\d+){0,2}", walltime)
    if not (re.fullmatch(r"\d+(:\d+){3}", walltime) or (slurm_days and system.kind == "pbs")):
        return {}
    minutes, seconds = divmod(walltime_seconds(walltime, system.kind), 60)
    return {"walltime": f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"}


def _exact_memory(system: BatchSystem) -> dict[str, str]:
    """dask-jobqueue would round 4000M up to 4G, which may be more than the queue allows."""
    size = re.fullmatch(r"(\d+)MiB", system.options["memory"])
    if size is None or int(size[1]) % 1024 == 0:
        return {}
    if system.kind == "slurm":
        return {"job_mem": configured(system, "job-mem") or f"{size[1]}M"}
    resources = f"select=1:ncpus={system.cores}:mem={size[1]}MB"
    return {"resource_spec": configured(system, "resource-spec") or resources}


def _scheduler_options(system: BatchSystem) -> dict[str, Any]:
    given = dict(configured(system, "scheduler-options") or {})
    options = {key.replace("-", "_"): value for key, value in given.items() if value is not None}
    addresses = [
        ("interface", system.interface),
        ("host", system.host),
        ("interface", options.pop("interface", None)),
        ("host", options.pop("host", None)),
        ("interface", configured(system, "interface")),
        ("host", LOOPBACK),
    ]
    key, address = next(pair for pair in addresses if pair[1])
    return {"dashboard_address": DASHBOARD, key: address} | options


def _security() -> Any:
    """Dask's TLS settings as an argument, since a job need not inherit the environment."""
    security: Any = Security()
    if not (security.tls_ca_file or security.require_encryption):
        return None
    for key in ("ca-file", "scheduler.cert", "worker.cert", "client.cert"):
        setting = f"distributed.comm.tls.{key}"
        if not (value := dask.config.get(setting, None)):
            raise InputError(f"TLS needs Dask's setting {setting}, which is not set")
        if "\n" not in value and not Path(value).is_file():
            raise InputError(f"Dask's setting {setting} is {value}, and there is no such file")
    # If the certificate's file holds the key, dask-jobqueue would write `--tls-key None`.
    security.tls_worker_key = security.tls_worker_key or security.tls_worker_cert
    return security


def _as_list(setting: Any) -> list[str]:
    return [setting] if isinstance(setting, str) else [str(item) for item in setting or []]
