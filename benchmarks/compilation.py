"""What our arrangement of Numba's compiler saves, beside `numba.njit` as it comes."""

import os
import subprocess
import sys
import tempfile

import pandas as pd

from benchmarks.common import markdown, publish

# A version that jit.py does not list gets plain Numba.
_PLAIN = "import numba; numba.version_info = numba.version_info._replace(short=(0, 0))\n"
_PROGRAM = """
import time, warnings
import numpy as np
import bayes_smsn as bs
warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
X = rng.gamma(3, size=(1000, 6)) + 5 * (np.arange(1000) % 2)[:, None]
X[rng.random(X.shape) < 0.2] = np.nan
for _ in range(3):
    began = time.perf_counter()
    bs.{call}.impute()
    print(time.perf_counter() - began)
"""
CALLS = {
    "fit": "fit(X, 2, seed=0, progress=False, max_sweeps=1200)",
    "fit_imputer": "fit_imputer(X, seed=0, progress=False, max_sweeps=250)",
}


def seconds(call: str, is_plain: bool) -> tuple[float, float]:
    """Of compiling with an empty cache, and of the quicker of two later calls."""
    program = (_PLAIN if is_plain else "") + _PROGRAM.format(call=call)
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        printed = subprocess.check_output([sys.executable, "-c", program], env=environment)
    first, *later = map(float, printed.split())
    return first - min(later), min(later)


def main() -> None:
    lines = []
    for name, call in CALLS.items():
        ours = seconds(call, is_plain=False)
        plain = seconds(call, is_plain=True)
        lines.append([f"`{name}`", round(ours[0]), round(plain[0]), ours[1], plain[1]])
        print(lines[-1], flush=True)
    columns = ["call", "compiling: ours", "compiling: plain", "running: ours", "running: plain"]
    publish(
        "development.md", "compilation", markdown(pd.DataFrame(lines, columns=columns).round(1))
    )


if __name__ == "__main__":
    main()
