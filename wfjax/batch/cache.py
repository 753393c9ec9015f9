"""The commands keep compiled programs between runs."""

import os
from pathlib import Path

import jax
import platformdirs


def use_compilation_cache() -> None:
    """Cache in `WFJAX_CACHE_DIR`, or the user's cache folder. An empty value or an unusable folder turns it off."""
    chosen = os.environ.get("WFJAX_CACHE_DIR")
    if chosen == "" or jax.config.jax_compilation_cache_dir:
        return
    folder = Path(chosen or platformdirs.user_cache_dir("wfjax"))
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
