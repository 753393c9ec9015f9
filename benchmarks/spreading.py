"""Run cases on four CPU devices, or on a local cluster that loses a worker."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ON_FOUR_DEVICES = """
import pathlib, pickle, sys, jax
from benchmarks.cases import run_cases
assert len(jax.devices()) == 4
pathlib.Path(sys.argv[1]).write_bytes(pickle.dumps(run_cases(sys.argv[2:])))
"""


def on_four_devices(names: list[str]) -> dict:
    """JAX fixes its devices when it starts, so this takes a process of its own."""
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "4"}
    with tempfile.TemporaryDirectory() as folder:
        results = Path(folder, "results")
        command = [sys.executable, "-c", ON_FOUR_DEVICES, results, *names]
        subprocess.run(command, env=environment, cwd=Path(__file__).parents[1], check=True)
        return pickle.loads(results.read_bytes())


@contextmanager
def local_client(workers: int = 2) -> Iterator:
    from distributed import Client, LocalCluster

    quiet = {"dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}, "silence_logs": 50}
    with (
        LocalCluster(n_workers=workers, threads_per_worker=1, host="127.0.0.1", **quiet) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@contextmanager
def killing_a_busy_worker(client) -> Iterator[None]:
    """Kill the first worker of `local_client` that is seen with a chunk. It is an error if none is."""
    processes, killed, over = client.run(os.getpid), threading.Event(), threading.Event()

    def watch() -> None:
        while not killed.is_set() and not over.wait(0.02):
            if busy := [worker for worker, tasks in client.processing().items() if tasks]:
                os.kill(processes[busy[0]], getattr(signal, "SIGKILL", signal.SIGTERM))
                killed.set()

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield
    finally:
        over.set()
        watcher.join()
    if not killed.is_set():
        raise RuntimeError("no worker was seen at work")
