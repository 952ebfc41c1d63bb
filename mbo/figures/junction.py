"""A molecule with its temperatures and its flow of heat, and the eigenchannels that carry it."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from periodictable import elements

from mbo.figures import points
from mbo.figures.points import Data
from mbo.figures.selection import MOST_BATHS
from mbo.figures.style import (
    MOST_CURVES,
    PAGE,
    axis_label,
    label,
    legend_beside,
    line_style,
    literal,
    panels,
    unit_of,
)
from mbo.numerics.arrays import Array
from mbo.study.block import Block
from mbo.study.sweep.regions import point_at

_WEAKEST_ARROW = 0.1  # arrows below this share of the largest flow would only clutter the molecule
_OPEN_CHANNEL = 1e-3  # a channel that never reaches this share of the largest would lie on the axis
_SMALLEST_TEXT = 4.5  # points, below which a printed label cannot be read
_BONDED = 1.2  # Atoms that are closer than this times the sum of their covalent radii are drawn with a bond.
_ONE_TEMPERATURE = 1e-9  # Baths that differ by less than this share leave only rounding to be coloured.


def molecule(data: Data) -> Figure:
    """Draw the atoms in the colours of their local temperatures, with the flow of heat along the bonds."""
    fourier, study = data["fourier"], points.study_of(data["fourier"])
    point = points.highest(fourier["atom_temperature"].notnull().sum("atom") * 1.0, points.swept(fourier))
    assert study.structure is not None
    atoms = study.structure.molecule_at(Block(study, point_at(tuple(point.values()))).point)
    here = fourier.isel(point).isel(atom=slice(len(atoms.elements)), atom2=slice(len(atoms.elements)))
    radii = np.array([elements.symbol(element).covalent_radius or 1.5 for element in atoms.elements])
    plane, depth = _projected(atoms.positions)
    extent = np.ptp(plane, axis=0) + 3
    figure, (axes,) = panels(width=PAGE, height=float(np.clip(5.8 * extent[1] / extent[0], 1.8, 5)) + 0.3)
    inch = min(5.8 / extent[0], 5 / extent[1])  # of one Å

    distances = np.linalg.norm(atoms.positions[:, None] - atoms.positions, axis=-1)
    is_bonded = distances < _BONDED * (radii[:, None] + radii)
    bonds = np.argwhere(np.triu(is_bonded, 1))
    axes.add_collection(LineCollection(list(plane[bonds]), colors="0.75", linewidths=6 * inch, zorder=0))
    baths, order = points.temperatures_at(data, point), np.argsort(depth)
    temperatures = here["atom_temperature"]
    low, high = min(baths), max(baths)
    dots = axes.scatter(
        *plane[order].T,
        s=(72 * inch * (0.25 + 0.4 * radii[order])) ** 2,
        c=temperatures.values[order],
        cmap="coolwarm",
        norm=_temperature_scale(low, high),
        edgecolors="0.2",
        linewidths=0.5,
        plotnonfinite=True,
    )
    for atom, position in enumerate(plane):
        name, diameter = atoms.label(atom), 72 * inch * (0.25 + 0.4 * radii[atom])
        if (size := _fitting_size(name, diameter)) < _SMALLEST_TEXT:  # The number alone may still fit.
            name = name.removeprefix(atoms.elements[atom])
            size = _fitting_size(name, diameter)
        # A PDF can be magnified, so even the smallest number is written.
        axes.annotate(name, position, ha="center", va="center", fontsize=max(size, 1))
    figure.colorbar(dots, ax=axes, label=label("temperature", temperatures), shrink=0.9, pad=0.02)
    supports = data["model"]["support"].isel(point, missing_dims="ignore")
    for name, support in list(zip(study.baths, supports.values))[:MOST_BATHS]:
        touched = plane[(support[np.isfinite(support)].astype(int) - 1) // 3]
        axes.annotate(
            literal(name, 16), (touched[:, 0].mean(), touched[:, 1].max() + 0.7), ha="center", style="italic"
        )
    axes.set(aspect="equal", xlim=_ends(plane[:, 0]), ylim=_ends(plane[:, 1]))
    axes.set_axis_off()
    remark = ""
    if not study.is_in_equilibrium and high - low > _ONE_TEMPERATURE * high:
        flows = here["atom_current"].copy(
            data=_along_bonds(here["atom_current"].values, distances, is_bonded)
        )
        _arrows(axes, plane, flows.values, 0.15 + 0.2 * radii)
        remark = (
            f"widest arrow, of the net flow along a bond: {float(flows.max()):.4g} {unit_of(flows)}; "
            f"those below {_WEAKEST_ARROW:.0%} of it are left out"
        )
    points.entitle(figure, fourier, point, remark, subject=atoms.formula)
    return figure


def _temperature_scale(low: float, high: float) -> Normalize:
    """Return a scale between the baths' temperatures, or a wide one around theirs if they have only one."""
    if high - low > _ONE_TEMPERATURE * high:
        return Normalize(low, high)
    return Normalize(0.9 * high, 1.1 * high) if high > 0 else Normalize(0, 100)


def _fitting_size(text: str, diameter: float) -> float:
    """Return the font size, up to that of other labels, at which a text fits a circle. Both are in points."""
    return min(9, diameter / (0.62 * len(text) + 0.35))


def _ends(values: Array) -> tuple[float, float]:
    return float(values.min()) - 1.2, float(values.max()) + 1.4


def _projected(positions: Array) -> tuple[Array, Array]:
    """Return the atoms' positions in the plane of the figure, and their depths.

    The longest axis is horizontal, and the molecule is tilted about it so that atoms do not hide each other.
    """
    centred = positions - positions.mean(axis=0)
    directions = np.linalg.svd(centred)[2]
    x, y, z = directions @ centred.T
    x, y = x * (np.sign(-x[0]) or 1), y * (np.sign(y[np.abs(y).argmax()]) or 1)

    def clearance(angle: float) -> float:
        plane = np.column_stack([x, np.cos(angle) * y + np.sin(angle) * z])
        nearest = np.sort(np.linalg.norm(plane[:, None] - plane, axis=-1))[:, 1:2]
        return float(nearest.clip(max=0.7).sum() + 0.1 * np.abs(np.cos(angle)))

    angle = max(np.linspace(0, np.pi, 24, endpoint=False), key=clearance)
    return np.column_stack([x, np.cos(angle) * y + np.sin(angle) * z]), np.cos(angle) * z - np.sin(angle) * y


def _along_bonds(flows: Array, distances: Array, is_bonded: Array) -> Array:
    """Return the flows between atoms after each is led along the shortest path of bonds.

    That removes the eddies of the angle forces, which act between atoms that are not bonded.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree, shortest_path

    links = np.maximum(distances * is_bonded, minimum_spanning_tree(distances).toarray())
    lengths, before = shortest_path(links, directed=False, return_predecessors=True)
    routed = np.zeros(flows.shape)
    for source, passing in enumerate(np.triu(flows, 1)):
        for atom in np.argsort(-lengths[source])[:-1]:
            routed[before[source, atom], atom] += passing[atom]
            passing[before[source, atom]] += passing[atom]
    return routed - routed.T


def _arrows(axes: Any, plane: Array, flows: Array, radii: Array) -> None:
    """Draw an arrow for each strong flow, from rim to rim of the atoms, and as wide as the flow."""
    for source, target in np.argwhere(flows > _WEAKEST_ARROW * flows.max()):
        step, share = plane[target] - plane[source], flows[source, target] / flows.max()
        length = np.linalg.norm(step)
        if length > (gap := radii[source] + radii[target]):
            start, width = plane[source] + step * radii[source] / length, 0.1 * share
            axes.arrow(
                *start,
                *step * (1 - gap / length),
                width=width,
                head_width=0.1 + 1.6 * width,
                head_length=min(0.3, (length - gap) / 2),
                length_includes_head=True,
                color="black",
                linewidth=0,
                zorder=2,
            )


def eigenchannels(data: Data) -> Figure:
    """Draw the transmission out of the first bath against frequency, with its largest eigenchannels."""
    curves, model = data["transport_curves"], data["model"]
    point = points.sampled_point(data)
    omega, values = curves["curve_frequency"], curves["curve_channel_transmission"]
    figure, (axes,) = panels(height=2.7)
    axes.plot(omega, values.sum("channel"), color="black", linewidth=1.4, label="all")
    count = int((values.max("sample") > _OPEN_CHANNEL * values.max()).sum())
    for number in range(min(count, MOST_CURVES)):
        axes.plot(
            omega, values.isel(channel=number), linewidth=0.8, label=str(number + 1), **line_style(number)
        )
    axes.set(xlabel=axis_label(omega), ylabel="transmission", xlim=(0, float(omega.max())), ylim=(0, None))
    legend_beside(figure, axes.get_lines(), "channel")
    remarks = points.one_of(model, point), points.some_of(MOST_CURVES, count, "channels")
    points.entitle(figure, model, point, *remarks)
    return figure
