"""Stand-ins for Slurm and PBS that run each job script on this machine.

The commands keep their state in the folder they are installed in. Submissions whose numbers are
in its file `refuse` are refused; those in `hold` stay queued, and those in `drop` vanish.
"""

import os
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

COMMANDS = ("sbatch", "scancel", "squeue", "qsub", "qdel", "qstat")


class BatchSystem:
    def __init__(self, folder):
        self.folder = Path(folder)

    def install(self):
        self.folder.mkdir()
        for name in COMMANDS:
            command = shlex.join([sys.executable, "-IS", __file__, str(self.folder), name])
            (self.folder / name).write_text(f'#!/bin/sh\nexec {command} "$@"\n')
            (self.folder / name).chmod(0o755)

    def plan(self, fate, numbers):
        (self.folder / fate).write_text(" ".join(map(str, numbers)))

    def numbers(self, suffix):
        """Of the jobs that were submitted ("sh"), are in the queue ("job") or ran ("pid")."""
        return sorted(int(file.stem) for file in self.folder.glob(f"*.{suffix}"))

    def script(self, number):
        return (self.folder / f"{number}.sh").read_text()

    def kill(self, number):
        (self.folder / f"{number}.job").unlink(missing_ok=True)
        with suppress(FileNotFoundError, ProcessLookupError):
            os.killpg(int((self.folder / f"{number}.pid").read_text()), signal.SIGKILL)

    def submit(self, script, pbs):
        number = len(self.numbers("sh")) + 1
        copy = self.folder / f"{number}.sh"
        copy.write_text(Path(script).read_text())
        if self._planned("refuse", number):
            sys.exit("job limit reached")
        if not self._planned("drop", number):
            (self.folder / f"{number}.job").touch()
            if not self._planned("hold", number):
                self._run(copy, pbs)
        print(f"{number}.server" if pbs else f"Submitted batch job {number}")

    def _planned(self, fate, number):
        file = self.folder / fate
        return file.exists() and str(number) in file.read_text().split()

    def _run(self, script, pbs):
        # A PBS job starts in the home folder, without the environment.
        with script.with_suffix(".out").open("w") as log:
            job = subprocess.Popen(
                ["bash", script],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.folder if pbs else None,
                env={"PATH": os.defpath, "HOME": str(self.folder)} if pbs else None,
                start_new_session=True,
            )
        script.with_suffix(".pid").write_text(str(job.pid))


def main(folder, command, *arguments):
    system, last = BatchSystem(folder), arguments[-1]
    if command in ("sbatch", "qsub"):
        system.submit(last, pbs=command == "qsub")
    elif int(last) not in system.numbers("job"):
        sys.exit("Unknown Job Id" if command.startswith("q") else "Invalid job id specified")
    elif command in ("scancel", "qdel"):
        system.kill(last)
    else:
        print("PENDING" if command == "squeue" else "job_state = Q")


if __name__ == "__main__":
    main(*sys.argv[1:])
