"""Turns the declarations of a study's keys into a JSON Schema, by which editors complete and check them.

The schema is of draft 7, which yaml-language-server supports. It has no `anyOf`, after which an editor could
only say that nothing matches. A value lists its types, and `if` picks the layout of a mapping from its keys,
so each slip gets one plain message. mbo ignores the letter case of keys and choices, and so does the schema.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from mbo.study.reading.keys.keywords import (
    FLAG,
    NAMES_OF_STAGES,
    Alternatives,
    Keyword,
    Kinds,
    Layout,
    Named,
    Section,
    Value,
)
from mbo.study.reading.keys.study_keys import STUDY
from mbo.study.units import QUANTITIES

Schema = dict[str, Any]


def study_schema(stages: Sequence[str]) -> Schema:
    """Return the JSON Schema of a study, which may ask for these stages."""
    writer = _Writer(stages)
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "mbo study",
        "description": "A study describes a network of oscillators, its baths, and what is to be computed.",
        "type": "object",
        "allOf": [writer.layout(STUDY)],
        "definitions": writer.definitions,
    }


class _Writer:
    """Writes the parts of the schema, and collects each named mapping once under `definitions`."""

    def __init__(self, stages: Sequence[str]) -> None:
        self.stages = stages
        self.definitions: dict[str, Schema] = {}

    def layout(self, layout: Layout) -> Schema:
        """Return the rules for the keys of a mapping. They say nothing about a scalar or a list."""
        if isinstance(layout, Named):
            return {"additionalProperties": {"description": layout.description} | self.value(layout.value)}
        if layout.name not in self.definitions:
            self.definitions[layout.name] = {}  # A mapping may hold itself, as a draw does.
            if isinstance(layout, Section):
                self.definitions[layout.name] = self._section(layout)
            elif isinstance(layout, Alternatives):
                self.definitions[layout.name] = self._alternatives(layout)
            else:
                self.definitions[layout.name] = self._kinds(layout)
        return {"$ref": f"#/definitions/{layout.name}"}

    def value(self, value: Value, may_be_empty: bool = False) -> Schema:
        """Return the schema of what may be typed in one place."""
        types = [*value.scalars, *["array"] * bool(value.items), *["object"] * bool(value.mapping)]
        schema: Schema = {"type": types + ["null"] * may_be_empty} if types else {}
        rules = []
        if options := (self.stages if value.options is NAMES_OF_STAGES else value.options):
            # Editors offer the examples, and name the choices if the word is none of them in any case.
            schema["examples"] = offered = [True, False] if value is FLAG else list(options)
            typed_types = {"type": ["string", "number"]}
            other_spelling = {"type": "string", "pattern": _in_any_case(options)}
            choices = {"enum": offered + [1, 0] * (value is FLAG)}
            rules.append({"if": typed_types, "then": {"if": other_spelling, "else": choices}})
        if value.items:
            schema["items"] = self.value(value.items)
        if value.lengths:
            schema["minItems"], schema["maxItems"] = value.lengths
        if value.mapping:
            rules.append(self.layout(value.mapping() if callable(value.mapping) else value.mapping))
        return schema | ({"allOf": rules} if rules else {})

    def _keyword(self, keyword: Keyword) -> Schema:
        schema: Schema = {"description": _description(keyword)}
        schema["markdownDescription"] = schema["description"]  # Editors then set the code in it as code.
        if keyword.is_stored:
            schema["doNotSuggest"] = True
        if keyword.default is not None:
            schema["default"] = keyword.default
        return schema | self.value(keyword.value, may_be_empty=not keyword.required)

    def _section(self, section: Section) -> Schema:
        needed = [section.spellings(keyword.name) for keyword in section.keywords if keyword.required]
        needed += [list(section.needs_one_of)] if section.needs_one_of else []
        rules = [{"if": _lacks(names), "then": {"required": names[:1]}} for names in needed]
        rules += [
            {
                "if": _lacks([keyword.goes_with]) | {"required": [keyword.name]},
                "then": {
                    "if": {"properties": {keyword.name: {"type": "null"}}},
                    "else": {"required": [other]},
                },
            }
            for keyword in section.keywords
            if (other := keyword.goes_with) in section.by_name
        ]
        return {
            "properties": {keyword.name: self._keyword(keyword) for keyword in section.keywords},
            "patternProperties": _other_spellings(section.name, section.by_name),
            "additionalProperties": False,
        } | ({"allOf": rules} if rules else {})

    def _alternatives(self, alternatives: Alternatives) -> Schema:
        schema = self.layout(alternatives.otherwise)
        for names, layout in reversed(alternatives.cases):
            schema = {"if": _lacks(names), "then": schema, "else": self.layout(layout)}
        return schema

    def _kinds(self, kinds: Kinds) -> Schema:
        name = kinds.selector.name
        selector = _in_any_case([name])
        cases = [
            {
                "if": {
                    "not": _lacks([name]),
                    "patternProperties": {selector: {"type": "string", "pattern": _in_any_case([kind])}},
                },
                "then": self.layout(section),
            }
            for kind, section in kinds.sections.items()
        ]
        return {
            "properties": {name: self._keyword(kinds.selector)},
            "patternProperties": _other_spellings(kinds.name, [name]),
            "allOf": [{"if": _lacks([name]), "then": {"required": [name]}}, *cases],
        }


def _description(keyword: Keyword) -> str:
    sentences = [keyword.description]
    if keyword.quantity == "stiffness":
        sentences.append("Except in natural units, it must name its unit, such as eV/Å^2 or N/m.")
    elif keyword.quantity not in ("", "number"):
        unit = QUANTITIES[keyword.quantity][0]
        sentences.append(f"Except in natural units, a number that names no unit is in {unit}.")
    if keyword.when_left_out and not keyword.required:
        sentences.append(f"If left out: {keyword.when_left_out}")
    if keyword.see:
        sentences.append(f"See docs/{keyword.see}.")
    return " ".join(sentences)


def _in_any_case(words: Iterable[str]) -> str:
    """Return a pattern for these words in any letter case. A schema's patterns have no flag for that."""
    spelt = (
        "".join(f"[{letter}{letter.upper()}]" if letter.isalpha() else re.escape(letter) for letter in word)
        for word in words
    )
    return rf"^\s*({'|'.join(spelt)})\s*$"


def _other_spellings(definition: str, names: Iterable[str]) -> Schema:
    """Return the patterns that give these keys, in any other letter case, the rules that they have."""
    here = f"#/definitions/{definition}/properties"
    return {
        f"^(?!{re.escape(name)}$){_in_any_case([name])[1:]}": {"$ref": f"{here}/{name}"} for name in names
    }


def _lacks(names: Sequence[str]) -> Schema:
    """Return the condition that a mapping has none of these keys, in any letter case."""
    return {
        "propertyNames": {"not": {"type": "string", "pattern": _in_any_case(names)}},
        # yaml-language-server leaves the keys that << has merged in out of propertyNames.
        "properties": dict.fromkeys(names, False),
    }
