import gc
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

# The test workers, and the commands that they start, share compiled programs.
os.environ.setdefault("WFJAX_CACHE_DIR", str(Path(__file__).parents[1] / ".wfjax_cache"))
# Most of the suite's time goes to compiling programs that run once. Set XLA_FLAGS, even to nothing, to optimise them.
os.environ.setdefault("XLA_FLAGS", "--xla_backend_optimization_level=0 --xla_llvm_disable_expensive_passes=true")
# Tracing makes many objects that live long, and looking through them often is slow.
gc.set_threshold(50_000)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def x64():
    """Double precision for tests of the pure functions. High-level calls must enter it themselves."""
    with jax.enable_x64():
        yield


@pytest.fixture
def command():
    """Run `wfjax` in this process. The result has `exit_code`, `stdout` and `stderr`; a fault of ours is raised."""
    from typer.testing import CliRunner

    from wfjax.cli.app import app

    return lambda *arguments: CliRunner().invoke(app, [str(value) for value in arguments], catch_exceptions=False)


@pytest.fixture
def drives():
    folder = Path(__file__).parents[2] / "shared" / "data" / "drives"
    if not folder.is_dir():
        pytest.skip("the drive failure data is not here")
    return folder
