import subprocess
import sys
import time
from collections.abc import Callable

_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


def best_time(work: Callable[[], object], repeats: int = 3) -> float:
    """Seconds for the quickest of a few runs, which leaves out compilation and other programs' noise."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def peak_gigabytes(command: list[str]) -> tuple[float, str]:
    """And what the command printed. A small process starts it, as a child's peak is never below its parent's size."""
    done = subprocess.run([sys.executable, "-c", _PEAK, *command], capture_output=True, text=True, check=True)
    return int(done.stderr.split()[-1]) * (1 if sys.platform == "darwin" else 1024) / 1e9, done.stdout
