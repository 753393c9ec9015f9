"""A fresh process must be able to run a cached program that calls LAPACK, so this test needs real processes."""

import os
import subprocess
import sys

SCRIPT = """
import jax, numpy as np
from wfjax.batch import map_rows
from wfjax.batch.lapack import lapack_on_threads

with lapack_on_threads():
    print(map_rows(jax.scipy.linalg.solve, 2 * np.eye(2), lambda rows: np.ones((len(rows), 2)), 1, lanes=1).sum())
"""


def test_a_second_process_runs_the_cached_program(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "JAX_COMPILATION_CACHE_DIR"}
    environment["WFJAX_CACHE_DIR"] = str(tmp_path)
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
        assert (done.returncode, done.stdout) == (0, "1.0\n"), done.stderr
        assert any(path.is_file() for path in tmp_path.rglob("*"))
