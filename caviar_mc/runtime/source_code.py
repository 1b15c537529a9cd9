"""A plug-in file, with what it imports from its own folder.

The files are read once. Their text is what is hashed, what is run, and what is sent to workers, so
an edit during a run changes nothing, and a worker needs no copy. They run inside a package whose
name is new at each reading, so no module of an earlier reading is ever reused.

A module of that folder which no import statement names, as one that a pickle needs, is read when
it is asked for. The hash does not cover it.
"""

import ast
import builtins
import hashlib
import importlib
import importlib.abc
import importlib.util
import linecache
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import chdir, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from numba.extending import is_jitted

from caviar_mc import limits
from caviar_mc.errors import InputError
from caviar_mc.runtime.compilation import internals
from caviar_mc.runtime.files import decode_unicode, read_bytes
from caviar_mc.runtime.streams import NO_SEED, global_generators

_PACKAGE = "_caviar_mc_plugin_"


def _new_package() -> str:
    return _PACKAGE + uuid.uuid4().hex


@dataclass(frozen=True)
class SourceFile:
    path: str
    text: str
    is_package: bool = False


@dataclass(frozen=True)
class SourceCode:
    """`files` holds the `main` module and those of its folder, by the names that import them."""

    main: str
    files: dict[str, SourceFile]
    libraries: tuple[str, ...]  # the other packages that they import
    digest: str
    package: str = field(default_factory=_new_package)

    @classmethod
    def read(cls, path: Path) -> Self:
        main = "__plugin__"  # a name that no import uses, so the file may share one with a library
        files, libraries, meanings = {main: _read(path)}, set(), {}
        waiting = [main]
        while waiting:
            name = waiting.pop()
            tree = _parse(files[name])
            for imported in _imported(tree, name, files[name].is_package):
                if imported in files:
                    continue
                if local := _find(imported, path):
                    files[imported] = local
                    waiting.append(imported)
                elif "." not in imported:
                    libraries.add(imported)
            meanings[name] = ast.unparse(_without_docstrings(tree))
        digest = hashlib.sha256(repr(sorted(meanings.items())).encode()).hexdigest()[:16]
        return cls(main, files, tuple(sorted(libraries)), digest)

    @property
    def path(self) -> str:
        return self.files[self.main].path

    def module(self) -> ModuleType:
        """The main module, which is run at the first call in each process."""
        if module := self._loaded():
            return module
        _IMPORTER.register(self)
        _keep_out_of_numba_cache()
        with global_generators(NO_SEED), self.running():
            before = Path.cwd()
            module = importlib.import_module(f"{self.package}.{self.main}")
            if Path.cwd() != before:
                _DIRECTORIES[self.package] = Path.cwd()
        return module

    def get(self, attribute: str) -> Any:
        return getattr(self.module(), attribute)

    @contextmanager
    def running(self) -> Iterator[None]:
        """While the code runs, libraries too can import its modules, as `pickle` must.

        It starts in the working directory that its files left, and the caller's is put back.
        """
        token = _RUNNING.set((self, aliases := list[str]()))
        try:
            with chdir(_DIRECTORIES.get(self.package, ".")):
                yield
        finally:
            _RUNNING.reset(token)
            for name in aliases:
                sys.modules.pop(name, None)

    def copy(self) -> Self:
        """The files run anew. Compiled functions remember nothing, so those are shared."""
        copy = replace(self, package=_new_package())
        copy.module()
        for name in self.files:
            old, new = (sys.modules.get(f"{code.package}.{name}") for code in (self, copy))
            if old and new:
                vars(new).update(item for item in vars(old).items() if is_jitted(item[1]))
        return copy

    def has(self, name: str) -> bool:
        """Whether there is a module of that name, among the `files` or else in their folder."""
        if name not in self.files and (found := _find(name, Path(self.path))):
            self.files[name] = found
        return name in self.files

    def _loaded(self) -> ModuleType | None:
        """The package gains it as an attribute only once it has run to its end."""
        return getattr(sys.modules.get(self.package), self.main, None)


# The code that is running, and the plain names that its modules have been given meanwhile.
_RUNNING: ContextVar[tuple[SourceCode, list[str]] | None] = ContextVar("running", default=None)
_DIRECTORIES: dict[str, Path] = {}  # by package: where its files went to work


def _read(path: Path, *, is_package: bool = False) -> SourceFile:
    raw = read_bytes(path, 40 * limits.CONFIG_BYTES)
    try:
        text = decode_unicode(raw)
    except UnicodeDecodeError:
        try:
            text = importlib.util.decode_source(raw)  # which honours a declared encoding
        except (SyntaxError, UnicodeDecodeError):
            raise InputError(f"{path} is not UTF-8; save it as UTF-8") from None
    return SourceFile(str(path.absolute()), text, is_package)


def _parse(file: SourceFile) -> ast.Module:
    try:
        return ast.parse(file.text, file.path)
    except (SyntaxError, ValueError) as error:
        line, cause = getattr(error, "lineno", None) or 1, getattr(error, "msg", error)
        where = f"{Path(file.path).name}, line {line}"
        raise InputError(f"{where}: this is not valid Python: {cause}") from None


def _imported(tree: ast.Module, name: str, is_package: bool) -> Iterator[str]:
    """Every module that may be imported anywhere in the tree, each after its parents."""
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=aliases):
                targets = [alias.name for alias in aliases]
            case ast.ImportFrom(module=module, names=aliases, level=level):
                parents = (
                    name.split(".")[: name.count(".") + 1 + is_package - level] if level else []
                )
                base = [*parents, *([module] if module else [])]
                targets = [".".join([*base, alias.name]) for alias in aliases]
            case _:
                continue
        for target in targets:
            parts = target.split(".")
            yield from (".".join(parts[: i + 1]) for i in range(len(parts)))


def _find(name: str, main: Path) -> SourceFile | None:
    """The module of that name in the folder of the `main` file, if it is there."""
    top = name.partition(".")[0]
    if top == "caviar_mc" or not name.replace(".", "_").isidentifier():
        return None
    place = main.resolve().parent.joinpath(*name.split("."))
    if (place / "__init__.py").is_file():
        return _read(place / "__init__.py", is_package=True)
    if (file := place.with_suffix(".py")).is_file():
        return None if file.samefile(main) and is_library(top) else _read(file)
    if place.is_dir() and not is_library(top):  # a package without __init__.py
        return SourceFile(str(place), "", is_package=True)
    return None


def is_library(name: str) -> bool:
    """Whether the top-level module of that name is Python's own, or an installed one."""
    if name in sys.stdlib_module_names:
        return True
    try:
        spec = importlib.util.find_spec(name)
    except (ImportError, ValueError):
        return False
    return bool(spec and is_installed(spec.origin))


def is_installed(file: str | None) -> bool:
    """Whether a file is Python's own or a library's, rather than the user's."""
    if not file:
        return False
    parents = Path(file).parents
    roots = Path(ast.__file__).parent, Path(__file__).parents[1]  # Python's library, and ours
    in_site = any(parent.name in ("site-packages", "dist-packages") for parent in parents)
    return in_site or any(root in parents for root in roots)


def _without_docstrings(tree: ast.Module) -> ast.Module:
    """What is left, once it is written out again, has no comments and no layout of its own."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            if ast.get_docstring(node) is not None:
                node.body = node.body[1:] or [ast.Pass()]
        elif isinstance(node, ast.Constant):
            node.kind = None  # u"text" is "text"
    return tree


@cache
def _keep_out_of_numba_cache() -> None:
    """Make `cache=True` do nothing in a plug-in file, however it is given.

    numba's cache on disk needs the file on every worker and the package's name in every later
    run, and it misses edits to other files.
    """
    with suppress(Exception):  # a later numba may do without these names
        internals.keep_out_of_cache(_PACKAGE)


class _Aliases(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Gives a module of the running code under its plain name, unless a library has that name."""

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if (running := _RUNNING.get()) is None:
            return None
        code, aliases = running
        token = _RUNNING.set(None)  # the search for a library asks the importers in its turn
        try:
            parent = fullname.rpartition(".")[0]
            may_be_own = parent in aliases if parent else not is_library(fullname)
            return ModuleSpec(fullname, self) if may_be_own and code.has(fullname) else None
        finally:
            _RUNNING.reset(token)

    def exec_module(self, module: ModuleType) -> None:
        running, name = _RUNNING.get(), module.__name__
        assert running is not None
        code, aliases = running
        aliases.append(name)
        sys.modules[name] = importlib.import_module(f"{code.package}.{name}")


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Makes each registered `SourceCode` importable as its package."""

    def __init__(self) -> None:
        self._codes: dict[str, SourceCode] = {}

    def register(self, code: SourceCode) -> None:
        self._codes[code.package] = code
        if self not in sys.meta_path:
            sys.meta_path[:0] = self, _Aliases()

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        code = self._codes.get(package)
        if code is None or (name and not code.has(name)):
            return None
        return ModuleSpec(fullname, self, is_package=not name or code.files[name].is_package)

    def exec_module(self, module: ModuleType) -> None:
        package, _, name = module.__name__.partition(".")
        if not name:
            return
        code = self._codes[package]
        file = code.files[name]

        def import_(
            name: str,
            globals: Any = None,
            locals: Any = None,
            fromlist: Sequence[str] = (),
            level: int = 0,
        ) -> ModuleType:
            top = name.partition(".")[0]
            # C code, such as pickle's, gives an empty list, and then looks for the plain name.
            if level or top not in code.files or fromlist == []:
                return builtins.__import__(name, globals, locals, fromlist, level)
            found = builtins.__import__(f"{package}.{name}", globals, locals, fromlist)
            return found if fromlist else sys.modules[f"{package}.{top}"]

        module.__file__ = file.path
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": import_}
        # Tracebacks show these lines, whatever has become of the file.
        linecache.cache[file.path] = len(file.text), None, file.text.splitlines(True), file.path
        exec(compile(_parse(file), file.path, "exec", dont_inherit=True), vars(module))


_IMPORTER = _Importer()
