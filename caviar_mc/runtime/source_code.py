"""A plug-in file, with what it imports from its own folder.

The files are read once. Their text is what is hashed, what is run, and what is sent to workers, so
an edit during a run changes nothing, and a worker needs no copy. They run inside a package whose
name is new at each reading, so no module of an earlier reading is ever reused.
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
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from caviar_mc import limits
from caviar_mc.errors import InputError
from caviar_mc.runtime.files import decode_unicode, read_bytes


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
    package: str = field(default_factory=lambda: f"_caviar_mc_plugin_{uuid.uuid4().hex}")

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

    def module(self) -> ModuleType:
        """The main module, which is run at the first call in each process."""
        if module := self._loaded():
            return module
        _IMPORTER.register(self)
        return importlib.import_module(f"{self.package}.{self.main}")

    def get(self, attribute: str) -> Any:
        return getattr(self.module(), attribute)

    def _loaded(self) -> ModuleType | None:
        """The package gains it as an attribute only once it has run to its end."""
        return getattr(sys.modules.get(self.package), self.main, None)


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


def _without_numba_cache(tree: ast.Module) -> ast.Module:
    """numba's cache on disk needs the file on every worker, and misses edits to other files."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("jit", "vectorize")):
            node.keywords = [keyword for keyword in node.keywords if keyword.arg != "cache"]
    return tree


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Makes each registered `SourceCode` importable as its package."""

    def __init__(self) -> None:
        self._codes: dict[str, SourceCode] = {}

    def register(self, code: SourceCode) -> None:
        self._codes[code.package] = code
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, name = fullname.partition(".")
        code = self._codes.get(package)
        if code is None or (name and name not in code.files):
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
            if level or top not in code.files:
                return builtins.__import__(name, globals, locals, fromlist, level)
            found = builtins.__import__(f"{package}.{name}", globals, locals, fromlist)
            return found if fromlist else sys.modules[f"{package}.{top}"]

        module.__file__ = file.path
        vars(module)["__builtins__"] = vars(builtins) | {"__import__": import_}
        # Tracebacks show these lines, whatever has become of the file.
        linecache.cache[file.path] = len(file.text), None, file.text.splitlines(True), file.path
        tree = _without_numba_cache(_parse(file))
        exec(compile(tree, file.path, "exec", dont_inherit=True), vars(module))


_IMPORTER = _Importer()
