"""Kernels are kept on disk, and run all the same if that fails."""

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from pyomo_asrg.compiled import _dispatcher


def double(x):
    return 2 * x


@pytest.fixture
def fresh(monkeypatch, tmp_path):
    """Return a way to get the kernel as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return lambda: _dispatcher.__wrapped__(double)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_replaced(suffix, fresh, tmp_path):
    assert fresh()(1) == 2
    (path,) = tmp_path.rglob(f"*.{suffix}")
    path.write_bytes(path.read_bytes()[:40])
    for hits in (0, 1):
        kernel = fresh()
        assert (kernel(2), len(kernel.stats.cache_hits)) == (4, hits)


def test_a_cache_that_cannot_be_written_is_done_without(fresh, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full_disk)
    assert fresh()(3) == 6
