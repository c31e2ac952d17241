"""A stand-in for `python` that has the imports done: they are most of what a short process costs.

A server imports the modules once, and forks for each call. The fork takes the caller's arguments,
streams, folder, environment and limit on files. It gets the caller's signals and dies with it, and
the caller ends as the fork does. A test of how a process starts needs the real interpreter.
"""

# A caller must start quickly, so it imports little.
# ruff: noqa: PTH109, PTH115, PTH120, PTH211

import marshal
import os
import resource
import signal
import socket
import sys
from contextlib import suppress

SIGNALS = (signal.SIGINT, signal.SIGTERM)
STACK = """
import dask.cli, dask_jobqueue, distributed.cli.dask_spec, distributed.dashboard.scheduler
import distributed.dashboard.worker, distributed.http.scheduler.prometheus
import rfdiagmc.cli.commands, rfdiagmc.cli.reports, rfdiagmc.execution.launcher
from rfdiagmc.engines.closed_form.sampling.backend import checked_backend
checked_backend("numba", 2)
"""


def call(address, *arguments):
    connection = socket.socket(socket.AF_UNIX)
    connection.connect(address)
    socket.send_fds(connection, [b"."], [0, 1, 2])
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)
    connection.sendall(
        marshal.dumps((os.getpid(), arguments, os.getcwd(), dict(os.environ), limit))
    )
    connection.recv(1)
    for number in SIGNALS:
        signal.signal(number, lambda number, _: connection.send(bytes([number])))
    code = int(connection.recv(16) or -signal.SIGKILL)
    if code < 0:
        for number in SIGNALS:
            signal.signal(number, signal.SIG_DFL)
        os.kill(os.getpid(), -code)
    os._exit(code)


def serve(address, imports):
    """Returns in each fork, with its request. The server ends when its input does."""
    import gc
    import select

    listener = socket.socket(socket.AF_UNIX)
    listener.bind(address)
    listener.listen(32)
    print(flush=True)
    gc.disable()
    exec(imports)
    gc.freeze()  # or each fork would copy all pages, to collect nothing
    gc.set_threshold(50_000, 20, 50)
    gc.enable()
    while True:
        ready = select.select([listener, sys.stdin], [], [])[0]
        with suppress(ChildProcessError):
            while os.waitpid(-1, os.WNOHANG)[0]:
                pass
        if sys.stdin in ready:
            os._exit(0)
        with listener.accept()[0] as connection:
            if not os.fork():
                listener.close()
                return supervise(connection, os.path.dirname(address))


def supervise(connection, folder):
    import threading

    streams = socket.recv_fds(connection, 1, 3)[1]
    with connection.makefile("rb") as file:
        caller, *request = marshal.load(file)
    if not (pid := os.fork()):
        os.setsid()
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
            os.close(stream)
        return request

    def pass_on_signals():
        try:
            connection.send(b".")
            while number := connection.recv(1):
                os.kill(pid, number[0])
        finally:
            os.kill(pid, signal.SIGKILL)

    try:
        os.symlink(str(pid), f"{folder}/{caller}")  # for `behind`
        threading.Thread(target=pass_on_signals).start()
        connection.send(b"%d" % os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))
    finally:
        os._exit(0)


def interpret(executable, arguments, folder, environment, limit):
    import runpy
    import site

    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    resource.setrlimit(resource.RLIMIT_FSIZE, limit)
    sys.executable = executable
    # The server's streams remember whether they could seek.
    sys.stdout = open(1, "w", closefd=False)  # noqa: SIM115
    sys.stderr = open(2, "w", buffering=1, closefd=False)  # noqa: SIM115
    sys.path[:0] = filter(None, environment.get("PYTHONPATH", "").split(os.pathsep))
    sys.modules.pop("sitecustomize", None)
    site.execsitecustomize()
    if "dask" in sys.modules:
        sys.modules["dask"].config.refresh()
    match [word for word in arguments if word not in ("-P", "-X", "faulthandler")]:
        case ["-m", module, *rest]:
            sys.argv = [module, *rest]
            runpy.run_module(module, run_name="__main__", alter_sys=True)
        case ["-c", code, *rest]:
            sys.argv = ["-c", *rest]
            exec(code, {"__name__": "__main__"})
        case [script, *rest]:
            sys.argv = [script, *rest]
            runpy.run_path(script, run_name="__main__")


def behind(process):
    """The process that does the work of a caller; any other is its own."""
    import psutil

    with suppress(FileNotFoundError, psutil.NoSuchProcess):  # it has just begun, or ended
        match process.cmdline():
            case [_, "-IS", _, "call", address, *_]:
                return psutil.Process(int(os.readlink(f"{os.path.dirname(address)}/{process.pid}")))
    return process


def served(imports=STACK):
    """Yields the path of the stand-in, for a fixture."""
    import shlex
    import subprocess
    import tempfile
    from pathlib import Path

    # Not pytest's folder, whose name can be too long for a socket.
    with tempfile.TemporaryDirectory() as folder:
        python, address = Path(folder, "python"), f"{folder}/socket"
        command = shlex.join([sys.executable, "-IS", __file__, "call", address])
        python.write_text(f'#!/bin/sh\nexec {command} "$@"\n')
        python.chmod(0o755)
        command = [sys.executable, "-P", __file__, "serve", address, imports, python]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
            server.stdout.readline()
            yield str(python)


if __name__ == "__main__":
    if sys.argv[1] == "call":
        call(*sys.argv[2:])
    interpret(sys.argv[4], *serve(*sys.argv[2:4]))
