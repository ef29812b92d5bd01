"""Stop commands at random moments, and see that each ends cleanly and that scans resume.

python benchmarks/stops.py [STOPS]

Each run has two workers. A signal goes to the command alone or, as from a terminal or a batch
queue, to its whole process group. Needs a POSIX system and psutil.
"""

import collections
import contextlib
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

COMMAND = [sys.executable, "-m", "wfbridge"]
SCAN = "fit ../big.sync --times 0,10,20 --N 300 --discrete --threads 2"
SWEEP = "simulate --end 0.8 --N 1e4 --s 0.02 --samples 200 --theta 2000 --rho 20 -n 1e5 --threads 2"
FIT, SIMULATE = SCAN.split(), SWEEP.split()
STOPS = ("pipe", "SIGINT", "SIGTERM")
SITES, HANG = 20_000, 30  # and seconds


def write_sync(path: Path) -> None:
    counts = np.random.default_rng(1).binomial(80, [0.3, 0.35, 0.4], (SITES, 3))
    cells = ("\t".join(f"{80 - k}:0:0:{k}:0:0" for k in row) for row in counts)
    path.write_text("".join(f"2L\t{k + 1}\tA\t{row}\n" for k, row in enumerate(cells)))


def survivors(group: int) -> int:
    count = 0
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            count += os.getpgid(process.pid) == group and process.status() != psutil.STATUS_ZOMBIE
    return count


def stop(
    arguments: list[str], how: str, delay: float, whole_group: bool
) -> tuple[float, list[str]]:
    """The seconds from the stop to the end, and what went wrong. Nobody reads the output before
    the stop, so a signal may also find the command waiting to write."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([*COMMAND, *arguments], **pipes) as process:
        time.sleep(delay)
        began = time.monotonic()
        if how == "pipe":
            process.stdout.close()
        elif process.poll() is None:
            (os.killpg if whole_group else os.kill)(process.pid, getattr(signal, how))
        try:
            process.wait(HANG)
            while survivors(process.pid) and time.monotonic() - began < HANG:
                time.sleep(0.02)
        except subprocess.TimeoutExpired:
            pass
        seconds, faults = time.monotonic() - began, []
        if survivors(process.pid):
            os.killpg(process.pid, signal.SIGKILL)
            faults.append("a hang")
        messages = process.stderr.read().decode()
    unnamed = [name for name in os.listdir() if name not in messages and name != "out.tsv"]
    faults += [f"{name} is left" for name in unnamed if how != "SIGKILL"]
    return seconds, faults + [messages[-400:]] * ("Traceback" in messages or "error" in messages)


def main(count: int = 200) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    rng, times, faults, resumed = random.Random(1), collections.defaultdict(list), [], []
    with tempfile.TemporaryDirectory() as folder:
        write_sync(Path(folder, "big.sync"))
        Path(folder, "run").mkdir()
        os.chdir(Path(folder, "run"))
        began = time.monotonic()
        whole = subprocess.run([*COMMAND, *FIT], capture_output=True, check=True).stdout
        length = time.monotonic() - began
        # A tenth as many again are stopped by SIGKILL.
        for number, how in enumerate(
            [STOPS[k % 3] for k in range(count)] + ["SIGKILL"] * (count // 10)
        ):
            arguments = SIMULATE if number % 4 == 3 else FIT
            if how != "pipe" and rng.random() < 0.8:
                arguments = [*arguments, "-o", "out.tsv", *["--resume"] * (arguments is FIT)]
            # Before 0.1 s Python itself is still starting.
            seconds, found = stop(
                arguments, how, rng.uniform(0.1, 0.9 * length), rng.random() < 0.5
            )
            times[how].append(seconds)
            faults += [f"{how} of {arguments[0]}: {fault}" for fault in found]
            kept = sorted(os.listdir()) == ["out.tsv.partial", "out.tsv.resume"]
            if kept:
                subprocess.run([*COMMAND, *arguments], capture_output=True, check=True)
                resumed.append(
                    os.listdir() == ["out.tsv"] and Path("out.tsv").read_bytes() == whole
                )
            for name in os.listdir():
                os.unlink(name)
    for how, seconds in times.items():
        print(f"{how}: {len(seconds)} stops, the slowest in {max(seconds):.1f} s")
    print(
        f"{sum(resumed)} of {len(resumed)} resumed scans equal the unbroken one; {len(faults)}"
        " faults",
        *faults,
        sep="\n",
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
