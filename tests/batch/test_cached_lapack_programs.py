"""A fresh process must be able to run a cached program that calls LAPACK, so this test needs real processes."""

import os
import subprocess
import sys

SCRIPT = """
import sys, jax, numpy as np
from wfjax.batch import map_rows, programs

if sys.argv[1] == "cached":
    del programs.chunk_function
print(map_rows(jax.scipy.linalg.solve, 2 * np.eye(2), lambda rows: np.ones((len(rows), 2)), 1, lanes=1).sum())
"""


def test_a_second_process_runs_the_cached_program(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment["WFJAX_CACHE_DIR"] = str(tmp_path)
    for run in ("anew", "cached"):
        done = subprocess.run([sys.executable, "-c", SCRIPT, run], env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (0, "1.0\n"), done.stderr
        assert any(path.is_file() for path in tmp_path.rglob("*"))
