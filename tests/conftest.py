import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

# The test workers, and the commands that they start, share compiled programs.
CACHE = os.environ.setdefault("WFJAX_CACHE_DIR", str(Path(tempfile.gettempdir()) / "wfjax-test-cache"))
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def x64():
    """Double precision for tests of the pure functions. High-level calls must enter it themselves."""
    with jax.enable_x64():
        yield


@pytest.fixture
def drives():
    folder = Path(__file__).parents[2] / "shared" / "data" / "drives"
    if not folder.is_dir():
        pytest.skip("the drive failure data is not here")
    return folder
