"""A job in the queue of Slurm or PBS. dask-jobqueue writes its script."""

import re
import shlex
import subprocess
from pathlib import Path
from time import monotonic
from typing import Any

from rfdiagmc.execution.clusters import logs
from rfdiagmc.execution.clusters.job import Job, Refused, lifetime_reached

_COMMAND_SECONDS = 120
# Between two questions to the queue, whichever jobs they are about.
_QUESTION_SECONDS = 15
# A job is seen to run a little after its clock starts.
_NEARLY_ALL = 0.8
_MARK = "rfdiagmc job:"
_ENDED = re.compile(rf"{_MARK} ended with status (\d+)")
_OUT_OF_TIME = re.compile(r"DUE TO TIME LIMIT|walltime \d+ exceeded")
_WALLTIME = re.compile(r"(?:^#SBATCH.* (?:-t ?|--time[= ])|\bwalltime=)(\d[\d:-]*)", re.MULTILINE)
_GONE = {
    "slurm": r"Invalid job id|^(BOOT_FAIL|CANCELLED|COMPLETED|FAILED|NODE_FAIL|OUT_OF_ME|TIMEOUT)",
    "pbs": r"Unknown Job|Job has finished|job_state = [CF]",
}


def logging_lines(log: Path) -> list[str]:
    """Shell lines that keep a log which, unlike that of PBS, can be read while the job runs."""
    file = shlex.quote(str(log))
    return [
        f"[ -w {file} ] && echo The log is {file} && exec >>{file} 2>&1",
        f"echo {_MARK} started",
        f"trap 'echo {_MARK} ended with status $?' EXIT",
    ]


class Queue:
    """Asks a batch system about jobs, rarely, and about each in turn."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self._asked: set[str] = set()
        self._last_question = monotonic()

    def has_dropped(self, job_id: str) -> bool:
        """False unless it is this job's turn, and the queue says clearly that it is over."""
        silence = monotonic() - self._last_question
        if silence > _QUESTION_SECONDS + 2:  # no job took its turn, so all have had one
            self._asked.clear()
        if silence < _QUESTION_SECONDS or job_id in self._asked:
            return False
        self._asked.add(job_id)
        command = ["squeue", "-h", "-o", "%T", "-j"] if self.kind == "slurm" else ["qstat", "-f"]
        try:
            answer = _call([*command, job_id])
        except Refused as refusal:
            answer = str(refusal)
        self._last_question = monotonic()
        unlisted = self.kind == "slurm" and not answer.strip()
        return unlisted or bool(re.search(_GONE[self.kind], answer))


class QueuedJob(Job):
    def __init__(self, name: str, template: Any, log: Path, queue: Queue) -> None:
        """`template` is a job of dask-jobqueue whose prologue has the `logging_lines` of `log`."""
        super().__init__(name)
        self._template, self._log, self._queue = template, log, queue
        self._dropped = False
        try:
            with template.job_file() as script:
                # Made here, since NFS would remember for a while that it was missing.
                log.touch()
                answer = _call([*shlex.split(template.submit_command), script])
        except OSError as error:
            raise Refused(str(error)) from None
        except Refused:
            log.unlink(missing_ok=True)
            raise
        if not (match := re.search(template.job_id_regexp, answer)):
            raise Refused(f"{template.submit_command} gave no job id: {' '.join(answer.split())}")
        self._id = match["job_id"]

    def has_ended(self) -> bool:
        text = logs.tail(self._log)
        if text and self.started is None:
            self.started = monotonic()
        if _ENDED.search(text):
            return True
        # The log misses a job that is killed outright, never runs, or cannot see this folder.
        # One that went to another cluster is unknown to this one's queue.
        if not self._dropped and not re.search(r" (-M|--cluster)", self._template.job_header):
            self._dropped = self._queue.has_dropped(self._id)
        return self._dropped

    def cancel(self) -> None:
        try:
            _call([*shlex.split(self._template.cancel_command), self._id])
        except Refused as refusal:
            if not (re.search(_GONE[self._queue.kind], str(refusal)) or self.has_ended()):
                command = f"{self._template.cancel_command} {self._id}"
                raise Refused(f"{refusal}; try `{command}` yourself") from None

    def last_words(self) -> str:
        if ended := _ENDED.search(logs.tail(self._log)):
            ending = f"ended with status {ended[1]}"
        else:
            ending = "left the queue" if self._dropped else "has no worker"
        for log in self._logs():
            text = re.sub(rf"({_MARK}|The log is ).*", "", logs.tail(log))
            if cause := logs.cause(text):
                return f'job {self._id} {ending}, saying "{cause}" in {log}'
        return f"job {self._id} {ending}, with no cause in {self._log}"

    def time_limit_reached(self, when: float) -> str | None:
        text = "".join(map(logs.tail, self._logs()))
        # Of several directives the last one holds.
        walltime = "".join(_WALLTIME.findall(self._template.job_header)[-1:])
        allowed = walltime_seconds(walltime, self._queue.kind) if walltime else 0
        used = when - (self.started or when)
        if lifetime := lifetime_reached(text):
            return lifetime
        if _OUT_OF_TIME.search(text) or 0 < _NEARLY_ALL * allowed <= used:
            return f"the walltime {walltime}".strip()
        return None

    def _logs(self) -> list[Path]:
        """Ours, and then the batch system's own, under their usual names."""
        folder = Path(self._template.log_directory or ".")
        names = (f"slurm-{self._id}.out", f"*-{self._id}.err", f"*.e{self._id}", f"{self._id}.*ER")
        return [self._log, *(log for name in names for log in folder.glob(name))]


def walltime_seconds(walltime: str, kind: str) -> int:
    """Slurm reads "5" as minutes and "1-5" as a day and five hours; PBS counts from seconds."""
    days, _, clock = walltime.rpartition("-")
    if clock.count(":") == 3:  # Torque's way to give days
        days, _, clock = clock.partition(":")
    fields = [int(field or 0) for field in clock.split(":")]
    if days:
        fields += [0] * (3 - len(fields))
    elif kind == "slurm" and len(fields) == 1:
        fields.append(0)
    return 86_400 * int(days or 0) + sum(n * 60**i for i, n in enumerate(reversed(fields)))


def _call(command: list[str]) -> str:
    try:
        # In its own session, so that no Ctrl-C or hang-up parts a job from its id.
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
        )
    except OSError as error:
        raise Refused(f"{command[0]}: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise Refused(f"{command[0]} gave no answer in {_COMMAND_SECONDS} s") from None
    if done.returncode:
        reason = " ".join((done.stderr or done.stdout).split())
        raise Refused(reason or f"{command[0]} ended with status {done.returncode}")
    return done.stdout
