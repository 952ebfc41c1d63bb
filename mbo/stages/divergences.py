"""The warning on steady moments that have no finite value."""

from collections.abc import Iterator

from mbo.results.reading import Result
from mbo.stages.declaration import Notice


def divergences(model: Result) -> Iterator[Notice]:
    study, free = model.study, model.everywhere("free_motions")
    for index, place in model.first_of(free > 0):
        motions = "one free motion" if free[index] == 1 else f"{free[index]:.0f} free motions"
        yield (
            "diverging",
            f"Nothing pins the system{place}: it has {motions}. ⟨Q²⟩ grows without end there, so its "
            "steady value is NaN, as is all that needs it. Currents and local temperatures are exact.",
        )
    white = [name for name, bath in study.baths.items() if any(term.kind == "white" for term in bath.terms)]
    if white and not study.classical:
        in_time = " So does every second moment after t = 0, and only the means have a transient."
        yield (
            "diverging",
            f"With quantum white noise, ⟨P²⟩ diverges on the modes of bath {' and of '.join(white[:3])}"
            f"{' and others' * (len(white) > 3)}, and is NaN.{in_time * (study.times is not None)} "
            "Steady currents are exact. For finite values, use kind: drude with a cutoff.",
        )
