"""Parses a study, from YAML or from a Python mapping, into a tree that remembers the line of each key.

No scalar is interpreted here. Whether 1e3 or "no" is a number, a flag or a name depends on the place where it
stands, which only the reader of that place knows.
"""

import os
import re
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from mbo.errors import StudyError
from mbo.study import limits
from mbo.study.formats.text import Unreadable, decoded, read_bytes, shown
from mbo.study.origin import Key, Origin

_PLAIN_TAGS = (":str", ":seq", ":map", ":int", ":float", ":bool", ":null")
_DEEPEST_BRACKETS = 5 * limits.NESTING  # The factor allows for brackets within text.
_MOST_PYTHON_VALUES = 20 * limits.STUDY_VALUES  # Values from Python need no parsing, so they cost far less.
_DEEPEST_WITH_A_LINE = 5  # A list item that is nested deeper than this shares the line of its list.


@dataclass
class Document(Origin):
    """A study as typed: nested mappings and lists in `content`, whose scalars from a file are text."""

    content: Any = None
    _values: int = 0  # How many have been met, since YAML's aliases can multiply a short file without end.

    @classmethod
    def of(cls, source: Any) -> "Document":
        """Parse a study that is given as the path of a YAML file, or as a mapping."""
        if isinstance(source, Mapping):
            document = cls()
            document.content = document._from_python(source, ())
        elif isinstance(source, str) and "\n" in source and ":" in source and not os.path.exists(source):
            raise StudyError(
                "A study is the path of a YAML file or a mapping, but this looks like YAML text. "
                "Save it in a file, and give that file's path."
            )
        elif isinstance(source, str | os.PathLike):
            document = cls(os.fspath(source), Path(source).parent)
            document.content = document._from_file(Path(source))
        else:
            raise StudyError(f"A study is the path of a YAML file or a mapping, not {shown(source)}.")
        return document

    def _from_file(self, path: Path) -> Any:
        from ruamel.yaml import YAML, YAMLError

        try:
            text = decoded(read_bytes(path, limits.STUDY_BYTES))
            # The parser would take long to find out that brackets are nested thousands deep.
            brackets = re.findall(r"[][{}]", re.sub("#.*", "", text))
            depths = accumulate(1 if bracket in "[{" else -1 for bracket in brackets)
            if max(depths, default=0) > _DEEPEST_BRACKETS:
                raise self._too_deep(())
            root = YAML(typ="base", pure=True).compose(text)
        except Unreadable as problem:
            advice = " Large matrices belong in files: {file: NAME}." if "limit" in str(problem) else ""
            raise self.error((), f"{problem}{advice}") from None
        except RecursionError:
            raise self._too_deep(()) from None
        except (YAMLError, AssertionError) as problem:
            raise self._not_yaml(problem, text) from None
        return None if root is None else self._from_node(root, ())

    def _not_yaml(self, problem: Exception, text: str) -> StudyError:
        mark, opened = getattr(problem, "problem_mark", None), getattr(problem, "context_mark", None)
        line = mark.line + 1 if mark else None
        cause = getattr(problem, "problem", None) or str(problem).splitlines()[0]
        if line and "\t" in "".join(text.split("\n")[line - 1 : line]):
            advice = "YAML does not allow a tab here: use spaces."
        elif opened and line and opened.line + 1 != line:
            advice = f"Check the indentation, brackets and quotes from line {opened.line + 1} on."
        else:
            advice = "Check the indentation, brackets and quotes."
        return self.error((), f"this is not valid YAML ({cause}). {advice}", line)

    def _count(self, key: Key, limit: int) -> None:
        self._values += 1
        if len(key) > limits.NESTING:
            raise self._too_deep(key[:3])
        if self._values > limit:
            raise self.error(
                key[:1], f"the study has over {limit:,} values. Use fewer aliases, or put matrices in files."
            )

    def _too_deep(self, key: Key) -> StudyError:
        return self.error(
            key, f"this is nested more than {limits.NESTING} levels deep, or contains itself. Flatten it."
        )

    def _from_node(self, node: Any, key: Key) -> Any:
        self._count(key, limits.STUDY_VALUES)
        if len(key) <= _DEEPEST_WITH_A_LINE:
            self.lines.setdefault(self.spelling(key), node.start_mark.line + 1)
        if node.tag and not str(node.tag).endswith(_PLAIN_TAGS):
            raise self.error(key, f"the tag {shown(str(node.tag))} means nothing in a study. Remove it.")
        if node.id == "scalar":
            return None if not node.style and node.value in ("", "~", "null", "Null", "NULL") else node.value
        if node.id == "sequence":
            return [self._from_node(item, (*key, index)) for index, item in enumerate(node.value)]
        mapping: dict[str, Any] = {}
        lines: dict[str, int] = {}
        inherited: list[Any] = []  # The mappings that << merges in.
        for name_node, value in node.value:
            name, line = name_node.value, name_node.start_mark.line + 1
            if name_node.id != "scalar":
                raise self.error(key, "a key must be a plain name. Check the brackets.", line)
            if name == "<<":
                inherited += value.value if value.id == "sequence" else [value]
                continue
            if name in mapping:
                raise self.error(
                    (*key, name), f"this key is repeated from line {lines[name]}. Keep one.", line
                )
            lines[name] = self.lines[self.spelling((*key, name))] = line
            mapping[name] = self._from_node(value, (*key, name))
        for parent in inherited:
            if not isinstance(defaults := self._from_node(parent, (*key, "<<")), dict):
                raise self.error(key, "<< must refer to a mapping.")
            mapping |= {name: value for name, value in defaults.items() if name not in mapping}
        return mapping

    def _from_python(self, value: Any, key: Key) -> Any:
        self._count(key, _MOST_PYTHON_VALUES)
        if isinstance(value, Mapping):
            mapping = {str(name): self._from_python(item, (*key, str(name))) for name, item in value.items()}
            if len(mapping) < len(value):
                raise self.error(key, "a key is repeated, once as a number and once as text. Keep one.")
            return mapping
        if isinstance(value, list | tuple | range):
            if len(value) > limits.GRID_POINTS:
                raise self.error(
                    key, f"{len(value):,} values are over the limit of {limits.GRID_POINTS:,}. Use fewer."
                )
            if all(type(item) in (float, int) for item in value):
                return list(value)
            return [self._from_python(item, (*key, index)) for index, item in enumerate(value)]
        # An array is copied, so that a prepared study does not change when its caller's array does.
        return deepcopy(value) if hasattr(value, "__array__") else value
