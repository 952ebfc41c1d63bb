"""Joins one stage from sections, each of which applies to the studies that meet a condition.

The dataset `landauer`, for example, has a section for a finite model and one for an interface. A molecule has
the first, a crystal the second, and a periodic slab both.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from mbo.datasets.cost import Cost
from mbo.datasets.declaration import Stage
from mbo.datasets.variables import Condition, Variable, Variables
from mbo.study.study import Study

Section = tuple[Condition, Stage]


def from_sections(*sections: Section) -> Stage:
    """Return the stage that has the variables, work and warnings of each section that applies to a study.

    A name that several sections declare has the first declaration, and the value of the first that applies.
    Fields that say how the work is cut and kept are those of the first section.
    """
    stages = [stage for _, stage in sections]

    def applying(study: Study) -> list[Stage]:
        return [stage for applies, stage in sections if applies(study)]

    def chained(field: str, study_of: Callable[[Any], Study]) -> Callable[..., Iterator[Any]]:
        def items(first: Any, *more: Any) -> Iterator[Any]:
            for stage in applying(study_of(first)):
                yield from getattr(stage, field)(first, *more)

        return items

    def merged(field: str) -> Callable[..., dict[str, Any]]:
        def values(inputs: Any, *more: Any) -> dict[str, Any]:
            each = [getattr(stage, field)(inputs, *more) for stage in reversed(applying(inputs.study))]
            return {name: value for of_section in each for name, value in of_section.items()}

        return values

    always = tuple(name for name in stages[0].reads if all(name in stage.reads for stage in stages))

    def further_reads(study: Study) -> list[str]:
        names = (name for stage in applying(study) for name in (*stage.reads, *stage.optional_reads(study)))
        return [name for name in dict.fromkeys(names) if name not in always]

    return replace(
        stages[0],
        reads=always,
        optional_reads=further_reads,
        keys=tuple(dict.fromkeys(key for stage in stages for key in stage.keys)),
        variables=_joined_variables(sections),
        dimensions={dim: each for stage in reversed(stages) for dim, each in stage.dimensions.items()},
        cost=lambda size, block: sum((stage.cost(size, block) for stage in applying(size.study)), Cost()),
        compute=merged("compute"),
        excuses=merged("excuses"),
        warnings=chained("warnings", lambda result: result.study),
        notes=chained("notes", lambda result: result.study),
        further_modules=chained("further_modules", lambda study: study),
        obstacle=lambda study: next(filter(None, (stage.obstacle(study) for stage in applying(study))), None),
        by_default=lambda study: all(stage.by_default(study) for stage in applying(study)),
        needs_a_model=all(stage.needs_a_model for stage in stages),
        sections=sections,
    )


def _joined_variables(sections: tuple[Section, ...]) -> Variables:
    def joined(name: str) -> Variable:
        offers = [(applies, stage.variables[name]) for applies, stage in sections if name in stage.variables]

        def is_offered(study: Study) -> bool:
            return any(
                applies(study) and all(condition(study) for condition in variable.conditions)
                for applies, variable in offers
            )

        # A message that says why a study lacks the variable looks for these conditions.
        first = offers[0][1]
        shared = [each for each in first.conditions if all(each in other.conditions for _, other in offers)]
        return replace(first, conditions=(*shared, is_offered))

    names = dict.fromkeys(name for _, stage in sections for name in stage.variables)
    return {name: joined(name) for name in names}
