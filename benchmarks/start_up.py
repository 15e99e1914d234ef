"""The README's scenario as a whole process, against importing the libraries that it needs."""

import subprocess
import sys
import tempfile
from pathlib import Path

from common import median_times, report

SCENARIO = Path(__file__).parents[1] / "scenarios" / "aluminium.toml"


def process(*arguments):
    return lambda: subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        times = median_times(
            {
                "imports": process("-c", "import numpy, scipy.linalg, numba, h5py"),
                "dimusim run": process("-m", "dimusim", "run", SCENARIO, "-o", Path(folder) / "out.h5"),
                "dimusim --help": process("-m", "dimusim", "--help"),
            }
        )
    for name, seconds in times.items():
        report(name, f"{seconds:.2f} s")
    report("run / imports", f"{times['dimusim run'] / times['imports']:.2f}", "(at most 4)")
