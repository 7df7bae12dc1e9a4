"""A cache that cannot be written gives one line with its folder, and works again afterwards."""

import resource
from contextlib import contextmanager

import pytest

from hpcevo.errors import HpcevoError
from hpcevo.kernels import cache


def doubled(count: int) -> int:
    return 2 * count


@pytest.fixture
def compile_afresh(tmp_path, monkeypatch):
    monkeypatch.setenv("HPCEVO_CACHE", str(tmp_path / "kernels"))
    cache.folder.cache_clear()
    yield lambda: cache.compiled.__wrapped__(doubled)
    cache.folder.cache_clear()


@contextmanager
def files_of_at_most(size):
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))


def test_a_write_that_is_cut_short(compile_afresh):
    with pytest.raises(HpcevoError, match="/kernels: .*HPCEVO_CACHE"), files_of_at_most(100):
        compile_afresh()
    kernel = compile_afresh()
    assert kernel.call(21) == 42


@pytest.mark.parametrize("suffix", [".lock", ".o"])
def test_a_file_that_cannot_be_opened(compile_afresh, suffix):
    compile_afresh()
    (path,) = cache.folder().glob(f"*{suffix}")
    path.unlink()
    path.mkdir()
    with pytest.raises(HpcevoError, match="/kernels: Is a directory. Set HPCEVO_CACHE"):
        compile_afresh()
