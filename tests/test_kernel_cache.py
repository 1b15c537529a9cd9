import errno
import importlib
import os
import sys
import time
from pathlib import Path

import pytest
from numba.core import event

from caviar_mc import limits
from caviar_mc.compilation import cache, fingerprint
from caviar_mc.compilation.cache import Cache

SOURCES = {
    "constants": "SCALE = 2.0",
    "inner": """
from caviar_mc.compilation import helper
from constants import SCALE
@helper
def scaled(x): return SCALE * x
""",
    "middle": """
from caviar_mc.compilation import helper
from inner import scaled
@helper
def shifted(x): return scaled(x) + 1
""",
    "unrelated": "NAME = 'a'",
    "outer": """
import unrelated
from caviar_mc import limits
from caviar_mc.compilation import kernel
from middle import shifted
@kernel("f8(f8)")
def result(x): return shifted(x) + 0 * limits.CONFIG_BYTES
""",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(Cache, "_current", None)
    cache._say_once_here.cache_clear()
    return Cache.current().folder


@pytest.fixture
def install(folder, tmp_path, monkeypatch):
    """Import a kernel afresh, with some of its sources changed."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def forget():
        for name in SOURCES:
            sys.modules.pop(name, None)

    def load(**changes):
        forget()
        for name, source in (SOURCES | changes).items():
            Path(f"{name}.py").write_text(source)
        importlib.invalidate_caches()
        return importlib.import_module("outer").result

    yield load
    forget()


def call(kernel):
    """The kernel's value at 10, and whether it had to be compiled."""
    with event.install_recorder("numba:compile") as recorder:
        return kernel(10.0), bool(recorder.buffer)


def key(kernel):
    return fingerprint.of(kernel.py_func, "f8(f8)")


def test_a_kernel_is_compiled_at_its_first_call_and_then_loaded(install, folder, capsys):
    kernel = install()
    assert not list(folder.iterdir())
    assert call(kernel) == (21, True)
    assert call(install(unrelated="NAME = 'b'")) == (21, False)
    assert call(install(constants="SCALE = 3.0")) == (31, True)
    assert capsys.readouterr().err.count("Compiling") == 1
    with pytest.raises(TypeError, match="No matching definition"):
        kernel("ten")


@pytest.mark.parametrize("module", ["inner", "middle", "outer"])
def test_the_key_covers_every_module_of_a_helper(install, module):
    assert key(install()) != key(install(**{module: SOURCES[module] + "# edited"}))


@pytest.mark.parametrize(
    ("target", "value"),
    [
        ("numpy.__version__", "9"),
        ("numba.__version__", "9"),
        ("llvmlite.__version__", "9"),
        ("numba.config.CPU_NAME", "another"),
        ("numba.config.BOUNDSCHECK", 1),
        ("caviar_mc.limits.CONFIG_BYTES", limits.CONFIG_BYTES + 1),
    ],
)
def test_the_key_covers_libraries_the_cpu_and_constants(install, monkeypatch, target, value):
    kernel = install()
    before = key(kernel)
    monkeypatch.setattr(target, value)
    assert key(kernel) != before


def test_an_upgrade_after_the_import_does_not_file_old_code_under_the_new_key(install):
    kernel = install()
    before = key(kernel)
    Path("inner.py").write_text("# upgraded")
    assert key(kernel) == before


@pytest.mark.parametrize("damage", [lambda _: b"", lambda whole: whole[:-9] + b"x" + whole[-8:]])
def test_a_damaged_entry_is_compiled_again(install, folder, damage):
    call(install())
    [entry] = folder.glob("*.kernel")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [call(install()), call(install())] == [(21, True), (21, False)]


def test_a_whole_entry_that_fails_to_load_is_compiled_again(install, monkeypatch):
    call(install())
    monkeypatch.setattr(cache.CompileResult, "_rebuild", None)
    assert call(install()) == (21, True)


def test_a_failed_write_leaves_nothing_stale(install, monkeypatch, capsys):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    call(install())
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert call(install(constants="SCALE = 3.0")) == (31, True)
    assert "cannot keep kernels" in capsys.readouterr().err
    assert call(install(constants="SCALE = 3.0")) == (31, True)


def test_entries_go_after_a_month_without_use(install, folder):
    call(install())
    [used] = folder.glob("*.kernel")
    unused = folder / "old.kernel"
    unused.touch()
    for path in (used, unused):
        os.utime(path, (0, time.time() - 40 * 24 * 3600))
    call(install())
    call(install(constants="SCALE = 3.0"))
    assert (used.exists(), unused.exists()) == (True, False)


def test_without_a_writable_folder_kernels_are_kept_until_exit(install, monkeypatch, capsys):
    Path("file").touch()
    monkeypatch.setattr(cache, "_folders", lambda: [Path("file/cache")])
    monkeypatch.setattr(Cache, "_current", None)
    assert [call(install()), call(install())] == [(21, True), (21, False)]
    assert capsys.readouterr().err.count("No cache folder is writable") == 1


def test_of_several_workers_one_compiles_and_says_so(install, capfd):
    from caviar_mc.workers.local import run_locally

    work = """
from numba.core import event
def work(x):
    with event.install_recorder("numba:compile") as recorder:
        return result(x), bool(recorder.buffer)
"""
    install(outer=SOURCES["outer"] + work)
    results = list(run_locally(sys.modules["outer"].work, [10.0] * 4, 2))
    assert sorted(results) == [(21, False)] * 3 + [(21, True)]
    assert capfd.readouterr().err.count("Compiling") == 1
