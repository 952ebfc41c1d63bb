"""Hashes the code of mbo, so that a result is recomputed just when the code that made it has changed.

A module is hashed by its syntax tree without the docstrings. So comments, layout, the path of the file and
the version of Python make no difference. Its imports are read from that tree, and nothing is executed.
"""

import ast
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_ROOT = Path(__file__).parents[2]
_THIS_FILE = hashlib.sha256(Path(__file__).read_bytes()).digest()


def digest(*parts: str) -> str:
    """Return the SHA-256 hash of a sequence of strings, in hexadecimal."""
    return hashlib.sha256("\0".join(parts).encode(errors="backslashreplace")).hexdigest()


def code_hash(modules: Iterable[str], sources: Mapping[str, bytes] | None = None) -> str:
    """Return one hash for these modules of mbo and all that they import from it, directly or not.

    `sources` gives the text of some modules by their names. Each of the others is read from its file,
    once in the life of this process.
    """
    waiting = list(modules)
    hashes: dict[str, str] = {}
    while waiting:
        module = waiting.pop()
        if module not in hashes and (source := _source_of(module)):
            text = sources[module] if sources and module in sources else _text_of(source)
            hashes[module], imports = _hash_and_imports(module, source, text)
            waiting += [*imports, module.rpartition(".")[0]]  # importing a module runs its package too
    return digest(*(f"{module} {hashes[module]}" for module in sorted(hashes)))


@cache
def _source_of(module: str) -> Path | None:
    """Return the file of a module of mbo, or None if the name is of anything else, such as a class."""
    if module.partition(".")[0] != "mbo":
        return None
    *folders, name = module.split(".")
    # The listing is consulted because some file systems ignore case: mbo.study.Study is not study.py.
    names = _listing(*folders)
    if name in names and "__init__.py" in _listing(*folders, name):
        return _ROOT.joinpath(*folders, name, "__init__.py")
    return _ROOT.joinpath(*folders, f"{name}.py") if f"{name}.py" in names else None


@cache
def _listing(*folders: str) -> set[str]:
    folder = _ROOT.joinpath(*folders)
    return set(os.listdir(folder)) if folder.is_dir() else set()


@cache
def _text_of(source: Path) -> bytes:
    return source.read_bytes()


@cache
def _hash_and_imports(module: str, source: Path, text: bytes) -> tuple[str, list[str]]:
    """Return the hash of a text for the module whose file is `source`, and the names that it imports."""
    # Parsing every module would take longer than all else in a run that has nothing to do. So the answer
    # is kept beside Python's own cache, under the hash of the text and of this file.
    cached = source.parent / "__pycache__" / f"{source.stem}.hash"
    key = hashlib.sha256(module.encode() + text + _THIS_FILE).hexdigest()
    with suppress(OSError, ValueError):
        stored_key, tree_hash, *imports = json.loads(cached.read_bytes())  # a torn file is no JSON
        if stored_key == key:
            return tree_hash, imports
    tree = ast.parse(text)
    package = module if source.name == "__init__.py" else module.rpartition(".")[0]
    imports = [name for name in _strip_and_list_imports(tree, package) if name.startswith("mbo")]
    tree_hash = digest(canonical(tree))
    with suppress(OSError):
        cached.parent.mkdir(exist_ok=True)
        cached.write_text(json.dumps([key, tree_hash, *imports]))
    return tree_hash, imports


def canonical(node: Any) -> str:
    """Return a syntax tree as text that is the same in every version of Python.

    Unlike `ast.dump`, it omits empty fields and the empty pieces of f-strings, in which versions differ.
    """
    if isinstance(node, ast.Constant):
        return ascii(node.value)
    if isinstance(node, ast.Name):
        return node.id
    if isinstance(node, ast.JoinedStr):
        node.values = [part for part in node.values if getattr(part, "value", None) != ""]
    if isinstance(node, ast.AST):
        values = ((name, getattr(node, name, None)) for name in node._fields if name != "ctx")
        parts = [f"{name}={canonical(value)}" for name, value in values if value is not None and value != []]
        return f"{type(node).__name__}({','.join(parts)})"
    return f"[{','.join(map(canonical, node))}]" if isinstance(node, list) else ascii(node)


def _is_docstring(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _strip_and_list_imports(node: ast.AST, package: str) -> Iterator[str]:
    """Remove the docstrings from a syntax tree in place, and yield every name that it imports.

    Imports within functions count, but those under `if TYPE_CHECKING` never run and do not. `package` is
    the one from which relative imports start.
    """
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        parents = package.split(".")[: package.count(".") + 2 - node.level] if node.level else []
        home = ".".join([*parents, *filter(None, [node.module])])
        yield from (home, *(f"{home}.{alias.name}" for alias in node.names))
    elif not (isinstance(node, ast.If) and getattr(node.test, "id", None) == "TYPE_CHECKING"):
        for name in ("body", "orelse", "finalbody", "handlers", "cases"):
            if isinstance(statements := getattr(node, name, None), list):
                statements[:] = [statement for statement in statements if not _is_docstring(statement)]
                for statement in statements:
                    yield from _strip_and_list_imports(statement, package)
