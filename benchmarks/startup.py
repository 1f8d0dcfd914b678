"""Time and memory of a command with an empty cache and a full one:  python benchmarks/startup.py [ARGUMENTS]"""

import os
import subprocess
import sys
import tempfile
import time


def measure(arguments):
    """Seconds, and the peak of resident memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen([sys.executable, *arguments], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"{' '.join(arguments)} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(EMOMPC_CACHE_DIR=f"{folder}/cache", MPLCONFIGDIR=f"{folder}/matplotlib")
        command = ["-m", "emompc_gym", *(sys.argv[1:] or ["run", "race"]), "--out", folder]
        peer = ["-c", "import gymnasium, numba, casadi, scipy.interpolate, matplotlib.figure"]
        for name, arguments in (("first run", command), ("later run", command), ("importing the stack", peer)):
            print("{:<22}{:6.1f} s{:6.0f} MB".format(name, *measure(arguments)))
