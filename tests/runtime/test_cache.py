import errno
import importlib
import os
import re
import stat
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest
from numba.core import event

from caviar_mc import limits
from caviar_mc.runtime.compilation import (
    ahead,
    cache,
    fingerprint,
    functions,
    internals,
    load_subroutine,
)
from caviar_mc.runtime.compilation.cache import Cache
from caviar_mc.runtime.workers import run_locally

posix = pytest.mark.skipif(os.name != "posix", reason="needs owners and modes")
SOURCES = {
    "constants": "SCALE = 2.0",
    "inner": """
from caviar_mc.runtime.compilation import helper
from constants import SCALE
@helper
def scaled(x): return SCALE * x
""",
    "middle": """
from caviar_mc.runtime.compilation import subroutine
from inner import scaled
@subroutine()
def shifted(x: float) -> float: return scaled(x) + 1
""",
    "unrelated": "NAME = 'a'",
    "outer": """
import unrelated
from caviar_mc import limits
from caviar_mc.runtime.compilation import kernel
from middle import shifted
@kernel("f8(f8)")
def result(x): return shifted(x) + 0 * limits.CONFIG_BYTES
""",
}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(Cache, "_current", None)
    monkeypatch.setattr(ahead, "_plan", ahead._Plan())
    monkeypatch.setattr(functions, "_is_plain", False)
    monkeypatch.setattr(functions, "_loaded", set())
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
        ("numba.config.USING_SVML", not numba.config.USING_SVML),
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
    [entry] = folder.glob("result-*.kernel")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [call(install()), call(install())] == [(21, True), (21, False)]


def test_a_whole_entry_that_fails_to_load_is_compiled_again(install, monkeypatch):
    call(install())
    monkeypatch.setattr(internals, "restore", None)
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
    [used] = folder.glob("result-*.kernel")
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


def test_several_workers_compile_each_function_once_and_say_so_once(install, capfd):
    work = """
from numba.core import event
def work(x):
    with event.install_recorder("numba:compile") as recorder:
        value = result(x)
    return value, [one.data["dispatcher"].__name__ for _, one in recorder.buffer if one.is_start]
"""
    install(outer=SOURCES["outer"] + work)
    results = list(run_locally(sys.modules["outer"].work, [10.0] * 4, 2))
    assert [value for value, _ in results] == [21] * 4
    assert sorted(name for _, names in results for name in names) == ["result", "scaled", "shifted"]
    assert capfd.readouterr().err.count("Compiling") == 1


def test_an_optional_subroutine_is_compiled_only_on_demand(install, folder):
    kernel = install(middle=SOURCES["middle"].replace("()", "(optional=True)"))
    with pytest.raises(RuntimeError, match="has not been loaded"):
        kernel(10.0)
    assert not list(folder.glob("shifted-*"))
    load_subroutine(sys.modules["middle"].shifted)
    assert kernel(10.0) == 21


def test_an_error_in_a_subroutine_reaches_python(install):
    middle = """
import numpy as np
from caviar_mc.runtime.compilation import subroutine
@subroutine(allocates=True)
def shifted(x: float) -> float: return np.zeros(int(x)).sum()
"""
    with pytest.raises(ValueError, match="negative dimensions"):
        install(middle=middle)(-1.0)


@pytest.mark.parametrize("name", ["unwrapped", "deferred", "serialised", "address", "call_through"])
def test_where_numbas_private_interface_fails_plain_njit_serves(install, monkeypatch, capsys, name):
    monkeypatch.setattr(internals, name, None)
    assert [install()(10.0), install(constants="SCALE = 3.0")(10.0)] == [21, 31]
    assert capsys.readouterr().err.count("Warning: caviar-mc cannot keep its kernels") == 1


def test_a_kernel_in_use_survives_the_fall_back(install, monkeypatch):
    kernel = install(middle=SOURCES["middle"].replace("()", "(optional=True)"))
    kernel.ready()
    monkeypatch.setattr(internals, "address", None)
    load_subroutine(sys.modules["middle"].shifted)
    assert kernel(10.0) == 21


def test_a_kernels_own_fault_is_not_blamed_on_numba(install, capsys):
    with pytest.raises(numba.TypingError):
        install(constants="SCALE = 'two'")(10.0)
    assert [call(install()), call(install())] == [(21, True), (21, False)]
    assert "Warning" not in capsys.readouterr().err


def test_only_one_module_names_numbas_private_interface(root):
    private = re.compile(r"numba\.(core|cpython|misc|np)\b|_nrt|\.overloads\b")
    sources = (root / "caviar_mc").rglob("*.py")
    users = [path.name for path in sources if private.search(path.read_text("utf-8"))]
    assert users == ["internals.py"]


@posix
def test_the_cache_is_private_whatever_the_umask(install, folder, monkeypatch):
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    folder.chmod(0o777)
    monkeypatch.setattr(Cache, "_current", None)
    umask = os.umask(0)
    try:
        assert [call(install()), call(install())] == [(21, True), (21, False)]
    finally:
        os.umask(umask)
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700


@posix
@pytest.mark.parametrize(
    ("owner", "mode", "is_read"),
    [(0, 0o644, True), (54321, 0o644, False), (None, 0o664, False), (None, 0o646, False)],
)
def test_only_a_file_that_no_other_user_can_write_is_read(
    folder, monkeypatch, owner, mode, is_read
):
    Cache.current().write("entry", b"code")
    path = folder / "entry.kernel"
    path.chmod(mode)
    status = list(path.stat())
    status[stat.ST_UID] = os.geteuid() if owner is None else owner
    with monkeypatch.context() as patch:
        patch.setattr(os, "fstat", lambda descriptor: os.stat_result(status))
        assert Cache.current().read("entry") == (b"code" if is_read else None)


@posix
def test_another_users_folder_is_passed_over(folder, monkeypatch):
    monkeypatch.setattr(cache, "_made_private", lambda one: one != folder)
    assert cache._own_folder() == folder.with_name(f"{folder.name}-{os.geteuid()}")
    monkeypatch.undo()
    monkeypatch.setattr(os, "geteuid", lambda: 54321)
    assert not cache._made_private(folder)


def test_a_folder_that_refuses_files_is_tried_once(folder, monkeypatch):
    attempts, real_open = [], os.open

    def refusing(path, *arguments, **named):
        if Path(path).parent == folder:
            attempts.append(path)
            raise PermissionError
        return real_open(path, *arguments, **named)

    monkeypatch.setattr(os, "open", refusing)
    monkeypatch.setattr(cache, "_folders", lambda: [folder, folder.with_name("next")])
    assert (cache._own_folder().name, len(attempts)) == ("next", 1)


def test_without_a_home_no_folder_is_named_after_it(monkeypatch):
    for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os.path, "expanduser", str)
    assert {folder.parent.name for folder in cache._folders()} == {"__pycache__"}


def test_numbas_own_setting_chooses_the_folder(tmp_path):
    Path(".numba_config.yaml").write_text(f"cache_dir: {tmp_path / 'chosen'}")
    code = "from caviar_mc.runtime.compilation.cache import Cache; Cache.current()"
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    assert Path("chosen/caviar-mc-kernels").is_dir()
