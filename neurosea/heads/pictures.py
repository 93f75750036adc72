"""What figures and viewers need of a head, as arrays that are stored with a run. Nothing is drawn here.

In order, the module has:

- the mesh on which the cortex is shown: its pia, or else an outline of the brain;
- the scalp, the cap and each electrode as it lies there, and the findings' facts about them;
- three slices through a point;
- the `Picture` of each kind of result, which is a drawing's name with its arrays;
- NIfTI and GIFTI images of values in the head.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from montage.envelope import envelope
from neurosea.electrodes.cap import Electrode, at_sites, shape_in_words
from neurosea.electrodes.channels import ChannelCurrents
from neurosea.heads.cortex import Mesh
from neurosea.heads.parts import NEAR_CORTEX, Anatomy, Forward
from neurosea.outputs import (
    STAND_IN_WIDTH,
    UNKNOWN_SHAPE,
    Arrays,
    CurrentFacts,
    HeadFacts,
    Images,
    Picture,
    channel_in_words,
    slice_planes,
    slice_steps,
)
from neurosea_common.errors import InputError
from spherehead import Pad
from spherehead.sampling import spiral_triangles

if TYPE_CHECKING:
    from neurons import Sea
    from neurosea.heads.head import Head

_FURTHEST = 12.0  # mm from a vertex of an outline to the point that lends it its value

_RINGS, _AROUND = 6, 48  # the points of an electrode's patch
_NECK_WIDTH = 80.0  # mm, of the disc that shows the lowest cut

_ACROSS_SPHERE = 56  # points at which the field is found
_ON_SURFACE = 1.5  # mm: the slab of a brain that is only a surface

_ON_SHELL = 3000  # points


def on_shell(head: Head) -> np.ndarray:
    """Return which of the sphere's brain points lie on the shell that is nearest to its cortex, (points,)."""
    misses = np.abs(np.linalg.norm(head.brain.points, axis=1) - np.linalg.norm(head.cortex.points[0]))
    return misses < misses.min() + 1e-6


def mesh_arrays(head: Head) -> Arrays:
    """Return the mesh that shows the cortex: its vertices in mm, its triangles, and each vertex's hemisphere."""
    if head.is_closed_form:
        vertices = head.brain.points[on_shell(head)]
        triangles, sides = spiral_triangles(len(vertices)), np.zeros(len(vertices), np.int8)
    else:
        from mrihead.surfaces import brain_outline, hemispheres

        points, weights, dimensions = head.brain
        if mesh := _pia(head):
            vertices, triangles = mesh.vertices, mesh.triangles
        else:
            spacing = np.median(weights) ** (1 / dimensions)
            vertices, triangles = brain_outline(points, spacing)
        sides = hemispheres(vertices, triangles)
    return {"vertices": vertices.astype(np.float32), "triangles": triangles.astype(np.int32), "hemispheres": sides}


def at_vertices(head: Head, vertices: np.ndarray, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Carry values at points, (..., points), to the vertices of `mesh_arrays`; NaN where there is no cortex.

    If the head has a pia, the points are its cortex's places. Otherwise a vertex takes the nearest point's value.
    """
    from scipy.spatial import KDTree

    if mesh := _pia(head):
        return mesh.spread(values)
    distances, nearest = KDTree(points, balanced_tree=False).query(vertices)
    return np.where(distances <= _FURTHEST, values[..., nearest], np.nan).astype(np.float32)


def _pia(head: Head) -> Mesh | None:
    with suppress(InputError):  # a head may have no cortex at all
        return head.cortex.mesh
    return None


def scalp_arrays(head: Head) -> Arrays:
    """Return the skin's mesh, or no arrays if the head has none."""
    if (mesh := Anatomy.of(head).scalp_mesh) is None:
        return {}
    return {"scalp_vertices": mesh[0].astype(np.float32), "scalp_triangles": mesh[1].astype(np.int32)}


def electrode_arrays(head: Head, montages: Sequence[ChannelCurrents]) -> Arrays:
    """Return the sites' positions and names, the mA there as (montages, sites), and the electrodes in use.

    `electrodes` is in mm from the head's centre, and `scalp_electrodes` in its frame. The cap's idle sites are among
    the sites, unless an electrode lies off the cap.
    """
    columns = [(electrode.name, electrode.position) for electrode in head.columns]
    cap = [(site.name, site.position) for site in at_sites(head.electrodes)]
    sites = cap if set(columns) <= set(cap) else list(dict.fromkeys(columns))
    site_of = np.array([sites.index(each) for each in columns])
    positions = np.array([position for _, position in sites])
    arrays = {
        "electrodes": positions - head.centre,
        "shows_cap": np.array(sites is cap),
        "scalp_electrodes": positions,
        "electrode_names": np.array([name for name, _ in sites]),
        "currents": np.array([np.bincount(site_of, _shown_currents(each), len(sites)) for each in montages]),
    }
    return arrays | _used_arrays(head, montages)


def _used_arrays(head: Head, montages: Sequence[ChannelCurrents]) -> Arrays:
    """Return arrays with a row for each electrode that carries current, in each montage.

    `used_in` is the montage's index, and `used_later` is whether the electrode is in a channel after the first.
    """
    used = [(k, int(column)) for k, each in enumerate(montages) for column in np.flatnonzero(each.through)]
    patches = {column: _patch(head, column) for column in {column for _, column in used}}
    return {
        "used_in": np.array([k for k, _ in used], int),
        "used_names": np.array([head.names[column] for _, column in used], str),
        "used_currents": np.array([_shown_currents(montages[k])[column] for k, column in used]),
        "used_words": np.array(
            ["; ".join(map(channel_in_words, _channel_facts(montages[k], column))) for k, column in used], str
        ),
        "used_later": np.array([montages[k].currents[1:, column].any() for k, column in used], bool),
        "used_shapes": np.array([electrode_in_words(head, head.columns[column]) for _, column in used], str),
        "used_patches": np.array([patches[column] for _, column in used], np.float32).reshape(-1, _RINGS, _AROUND, 3),
    }


def _shown_currents(channels: ChannelCurrents) -> np.ndarray:
    """Return each electrode's mA in its strongest channel, or its amplitude where there are phases."""
    if channels.has_phases:
        return channels.through
    return np.take_along_axis(channels.currents, np.abs(channels.currents).argmax(axis=0)[None], axis=0)[0]


def _channel_facts(channels: ChannelCurrents, column: int) -> list[CurrentFacts]:
    """Return one electrode's current in each channel that it carries, as yet without its name, shape and position."""
    facts = []
    for k in np.flatnonzero(channels.currents[:, column]):
        current = channels.currents[k, column]
        facts.append(
            CurrentFacts(
                electrode="",
                shape="",
                position_mm=None,
                current_mA=float(abs(current) if channels.has_phases else current),
                frequency_Hz=channels.frequencies[k] if channels.frequencies else None,
                phase_deg=float(np.angle(current, deg=True).round(6) % 360) if channels.has_phases else None,
            )
        )
    return facts


def current_facts(head: Head, channels: ChannelCurrents) -> list[CurrentFacts]:
    """Return a montage's currents for the findings, in the order of the head's columns."""
    sites = {(site.name, site.position) for site in at_sites(head.electrodes)}
    all_facts = []
    for column in np.flatnonzero(channels.through).tolist():
        electrode, position = head.columns[column], None
        is_named = (electrode.name, electrode.position) in sites or electrode.is_neck
        if not is_named:
            position = Forward.of(head).points_of_electrode(column, np.zeros(1, complex))[0].round(2).tolist()
        for facts in _channel_facts(channels, column):
            facts["electrode"], facts["position_mm"] = electrode.name, position
            facts["shape"] = electrode_in_words(head, electrode)
            all_facts.append(facts)
    return all_facts


def head_facts(head: Head) -> HeadFacts:
    """Return what the findings say of a head that is solved."""
    forward = Forward.of(head)
    return HeadFacts(
        description=head.describe(),
        tissues=forward.tissues,
        grid=forward.grid,
        solved_by=forward.solved_by,
        has_own_atlas=_has_own_atlas(head),
        making=Anatomy.of(head).making,
    )


def _has_own_atlas(head: Head) -> bool:
    """Return whether the head's cortex has regions other than those of the built-in cortex."""
    if head.is_closed_form or (head.settings.head == "mni152" and not head.settings.surfaces):
        return False
    try:
        cortex = head.cortex
    except InputError:  # it has no cortex
        return False
    is_built_in = cortex.built_in is not None and cortex.built_in.of_places is cortex.regions
    return cortex.regions is not None and not is_built_in


def electrode_in_words(head: Head, electrode: Electrode) -> str:
    """Return an electrode's shape and size in words, as in "a pad of 50 × 70 mm"."""
    if electrode.is_neck:
        return "the head's lowest cut"
    if electrode.shape:
        return shape_in_words(electrode.shape)
    radius = head.resolved_settings.disc_radius
    return f"a disc of radius {radius:g} mm" if radius else UNKNOWN_SHAPE


def _patch(head: Head, column: int) -> np.ndarray:
    """Return rings of points, (rings, around, 3) in mm, that cover an electrode from its middle or hole to its rim."""
    electrode = head.columns[column]
    radius = head.resolved_settings.disc_radius
    if electrode.is_neck:
        width = _NECK_WIDTH
    elif radius:
        width = max(2 * radius, 1)
    else:
        width = STAND_IN_WIDTH
    shape = electrode.shape or Pad(width)
    rim = Pad(shape.width, shape.length, shape.angle).rim(count=_AROUND)
    flat = np.outer(np.linspace(shape.inner / shape.width, 1, _RINGS), rim)
    return Forward.of(head).points_of_electrode(column, flat.ravel()).reshape(_RINGS, _AROUND, 3)


def slab_of(head: Head) -> float:
    """Return the mm between the points that the slices are drawn from."""
    points, weights, dimensions = head.brain
    if head.is_closed_form:
        return 2 * float(np.linalg.norm(points[0])) / _ACROSS_SPHERE
    if dimensions == 2:
        return max(_ON_SURFACE, float(np.sqrt(np.median(weights))))
    return float(np.cbrt(np.median(weights))) * (1.5 if Forward.of(head).solution.affine is None else 1)


def points_in_sphere(head: Head, through: np.ndarray) -> np.ndarray:
    """Return even points, (points, 3), in the sphere's three slices. Its own brain points are too sparse at depth."""
    radius, steps = np.linalg.norm(head.brain.points[0]), np.arange(-_ACROSS_SPHERE, _ACROSS_SPHERE + 1)
    points = slice_planes(through[:, None] + slab_of(head) * steps, through).reshape(-1, 3)
    return points[np.linalg.norm(points, axis=1) <= radius + 1e-6]


def slice_arrays(
    points: np.ndarray,
    values: np.ndarray,
    name: str,
    through: np.ndarray,
    limit: float,
    slab: float,
    tissues_at: Callable[[np.ndarray], np.ndarray | None],
    brain: np.ndarray | None = None,
) -> Arrays:
    """Return the arrays of three slices through whichever of the points, (points, 3) in mm, is nearest to `through`.

    Args:
        values: (montages, points). `name` says what they are, and `limit` is the end of their colour scale.
        slab: the mm between the points.
        tissues_at: gives the anatomy at any points, if there is one.
        brain: points that span the whole brain, if the others do not.
    """
    through = points[np.linalg.norm(points - through, axis=1).argmin()]
    shown = np.flatnonzero((np.abs(points - through) <= 1.5 * slab).any(axis=1))
    arrays = {"brain": points[shown].astype(np.float32), "brain_values": values[:, shown].astype(np.float32)}
    arrays |= {"brain_name": np.array(name), "brain_limit": np.array(limit), "slab": np.array(slab), "through": through}
    arrays["slice_mm"] = slice_steps(points if brain is None else brain)
    if (kinds := tissues_at(slice_planes(arrays["slice_mm"], through))) is not None:
        arrays["slice_kinds"] = kinds
    return arrays


def template_tissues_at(points: np.ndarray) -> np.ndarray:
    """Return the MNI template's tissue at points (..., 3) in mm: 1 for white matter, 2 for grey, and 0 for neither."""
    from mrihead.mni152 import template_tissues
    from mrihead.warps import values_at

    *shares, affine = template_tissues()
    grey, white = (values_at(points, each, affine) for each in shares)
    return np.where(grey + white > 0.5, 1 + (grey > white), 0).astype(np.uint8)


def shell_picture(head: Head, montages: Sequence[ChannelCurrents], through: np.ndarray | None = None) -> Picture:
    """Return each montage's |E| or envelope on the sphere's shell through a point; by default that of the somata."""
    points = head.under_cap(_ON_SHELL, 0).points
    if through is not None:
        points = points * np.linalg.norm(through) / np.linalg.norm(points[0])
    lead_field = head.lead_field(points)
    field = np.array([shown_strength(each, each.fields(lead_field)) for each in montages], np.float32)
    arrays = {"field_points": points, "field": field, "field_name": np.array(shown_as(montages))}
    return Picture("shell", electrode_arrays(head, montages) | arrays)


def shown_strength(channels: ChannelCurrents, fields: np.ndarray) -> np.ndarray:
    """Return the V/m that a figure shows at each point: the envelope of two channels that beat, or else |E|."""
    return envelope(*fields) if channels.beats else channels.strongest(fields)


def shown_as(montages: Sequence[ChannelCurrents]) -> str:
    """Return the label of the colour scale for `shown_strength`."""
    kinds = {"envelope" if channels.beats else "|E|" for channels in montages}
    return f"{', or '.join(sorted(kinds))} (V/m)"


def brain_picture(
    head: Head, montages: Sequence[ChannelCurrents], values: np.ndarray, name: str, through: np.ndarray, limit: float
) -> Picture:
    """Return the picture of values at the brain's points, (montages, points), in slices through a point."""
    slices = slice_arrays(head.brain.points, values, name, through, limit, slab_of(head), Anatomy.of(head).tissues_at)
    return Picture("slices", electrode_arrays(head, montages) | slices)


def cortex_picture(head: Head, name: str, values: np.ndarray) -> Picture:
    """Return the picture of the "recruitment" or the "polarisation" at the cortex's places, (montages, places)."""
    arrays = mesh_arrays(head)
    arrays[name] = at_vertices(head, arrays["vertices"], head.cortex.points, values)
    return Picture(f"{name} on the cortex", arrays)


def sea_picture(head: Head, sea: Sea, fired: np.ndarray, areas: np.ndarray | None = None) -> Picture:
    """Return the picture of which cells fire, (montages, cells). `areas` is the cm² that each stands for, if any."""
    arrays = {"somata": sea.positions.astype(np.float32), "fired": fired}
    if areas is not None:
        arrays["fired_cm2"] = fired @ areas
    if head.cortex.mesh is None:
        return Picture("shell and cells" if head.is_closed_form else "cells", arrays)
    on_mesh = cortex_picture(head, "recruitment", _of_nearest_cell(head, sea, fired))
    return Picture(on_mesh.drawing, arrays | on_mesh.arrays)


def polarised_sea_picture(head: Head, sea: Sea, polarisation: np.ndarray) -> Picture:
    """Return the picture of each cell's polarisation, (cells,) in mV."""
    if head.cortex.mesh is not None:
        return cortex_picture(head, "polarisation", _of_nearest_cell(head, sea, polarisation[None]))
    arrays = {"polarisation": polarisation[None], "places": sea.positions.astype(np.float32), "centre": head.centre}
    return Picture("polarisation from above", arrays)


def _of_nearest_cell(head: Head, sea: Sea, values: np.ndarray) -> np.ndarray:
    """Carry the cells' values, (montages, cells), to the places of the cortex; 0 where no cell is near."""
    from scipy.spatial import KDTree

    distances, nearest = KDTree(sea.positions).query(head.cortex.points)
    return np.where(distances <= NEAR_CORTEX, values[:, nearest], 0.0)


def brain_images(head: Head, maps: Mapping[str, np.ndarray]) -> Images:
    """Return named values at the brain's points as NIfTI or GIFTI images, by file name. The sphere gives none."""
    if head.is_closed_form:
        return {}
    from mrihead.images import as_images, mni_image

    images = as_images(Forward.of(head).solution, maps, Anatomy.of(head).is_in_mni)
    if head.has_warp:
        for name, volume in mni_volumes(
            head, {name: values for name, values in maps.items() if values.ndim == 1}
        ).items():
            images[f"{name}_mni.nii.gz"] = mni_image(volume, name)
    return images


def mni_volumes(head: Head, maps: Mapping[str, np.ndarray]) -> Arrays:
    """Resample named values at the brain's points to the grid of MNI space.

    A head that has no way there, or whose brain is only a surface, gives none.
    """
    if not Anatomy.of(head).has_mni or head.brain.dimensions < 3:
        return {}
    from mrihead.images import in_mni

    return in_mni(Forward.of(head).solution, maps, Anatomy.of(head).warp)


def mni_points(voxels: np.ndarray) -> np.ndarray:
    """Return the centres, (voxels, 3) in mm, of the voxels that a mask marks in the grid of MNI space."""
    from mrihead.images import MNI_AFFINE

    return np.argwhere(voxels) @ MNI_AFFINE[:3, :3].T + MNI_AFFINE[:3, 3]


def mni_images(voxels: np.ndarray, maps: Mapping[str, np.ndarray]) -> Images:
    """Return NIfTI images, by file name, of named values at the voxels that a mask marks in the grid of MNI space."""
    from mrihead.images import mni_image

    images: Images = {}
    for name, values in maps.items():
        volume = np.zeros(voxels.shape, np.float32)
        volume[voxels] = values
        images[f"{name}_mni.nii.gz"] = mni_image(volume, name)
    return images


def cortex_images(head: Head, maps: Mapping[str, np.ndarray]) -> Images:
    """Return named values at the cortex's places as images, by file name: GIFTI if it has a mesh, or else NIfTI.

    In NIfTI, each voxel has the mean of the places that are nearest to it. The sphere gives none.
    """
    if head.is_closed_form:
        return {}
    from mrihead.images import surface_images

    mesh = head.cortex.mesh
    if mesh is not None:
        return surface_images(
            mesh.vertices, mesh.triangles, {name: mesh.spread(values) for name, values in maps.items()}
        )
    nearest, count = Forward.of(head).solution.nearest(head.cortex.points), len(head.brain.points)
    places_in_voxel = np.maximum(np.bincount(nearest, minlength=count), 1)
    return brain_images(
        head, {name: np.bincount(nearest, values, count) / places_in_voxel for name, values in maps.items()}
    )
