"""What every job's figures of a head are drawn from: its electrodes, its cortex, its slices and its targets."""

from collections.abc import Sequence

import numpy as np

from neurosea.figure_arrays import Arrays, colour_limit
from neurosea.heads.drawn_cortex import at_vertices, mesh_arrays
from neurosea.heads.electrode_pictures import electrode_arrays, scalp_arrays
from neurosea.heads.interface import Head
from neurosea.heads.pictures import shown_as, shown_strength
from neurosea.heads.slice_pictures import points_in_sphere, slab_of, slice_arrays
from neurosea.judging.montage_field import MontageField
from neurosea.regions import Region

_MOST_POINTS = 30_000  # of the targets
_TRIED = 200  # points of a target, for the slices to go through


def head_arrays(fields: Sequence[MontageField], targets: Sequence[Region]) -> Arrays:
    """For the fields of one or more montages in one head."""
    head = fields[0].head
    arrays = electrode_arrays(head, [field.channels for field in fields]) | scalp_arrays(head) | mesh_arrays(head)
    cortex = fields[0].on_cortex
    arrays |= _cortex_arrays(fields, arrays["vertices"])
    arrays |= target_arrays(head, targets, arrays["vertices"], cortex.points if cortex else head.brain.points)
    arrays["tissue_names"] = np.array(head._tissue_names, str)
    through = arrays["target_marks"][0] if targets else head.brain.points[fields[0].shown.argmax()]
    if head.is_closed_form and not targets and not fields[0].channels.beats:  # whose peak is on the brain's very edge
        through = head.nearest_cortex(through[None])[0][0]
    return arrays | _slices(fields, through) | {"slice_target": arrays["target_points"]}


def _cortex_arrays(fields: Sequence[MontageField], vertices: np.ndarray) -> Arrays:
    head, montages = fields[0].head, [field.channels for field in fields]
    arrays = {"strength_name": np.array(shown_as(montages))}
    on_cortex = [field.on_cortex for field in fields if field.on_cortex]
    if not on_cortex:
        strengths = np.array([field.shown for field in fields])
        return arrays | {"strength": at_vertices(head, vertices, head.brain.points, strengths)}
    strengths = np.array([shown_strength(each, own.vectors) for each, own in zip(montages, on_cortex, strict=True)])
    normals = np.array([field.normal_envelope if field.channels.beats else field.normal for field in fields])
    arrays["strength"], arrays["normal"] = at_vertices(
        head, vertices, on_cortex[0].points, np.array([strengths, normals])
    )
    kinds = {"envelope" if each.beats else "field" if each.is_signed else "amplitude" for each in montages}
    way = "inward normal" if "field" in kinds else "normal"
    return arrays | {"normal_name": np.array(f"{' or '.join(sorted(kinds))} along the {way} (V/m)")}


def target_arrays(head: Head, targets: Sequence[Region], vertices: np.ndarray, places: np.ndarray) -> Arrays:
    """The targets' points, a point to mark each by, and the number of the target at each vertex, or 0 for none.

    `places` are the points of the cortex that the vertices take their values from.
    """
    numbers = np.zeros(len(places))
    for number, target in enumerate(targets, 1):
        has_these_places = len(target.places) and not head.is_closed_form
        numbers[target.places if has_these_places else target.extent.contains(places)] = number
    points = np.concatenate([np.zeros((0, 3)), *(target.points for target in targets)])
    return {
        "target_numbers": np.nan_to_num(at_vertices(head, vertices, places, numbers)).astype(np.int16),
        "target_points": points[:: 1 + len(points) // _MOST_POINTS].astype(np.float32),
        "target_marks": np.reshape([_mark(target) for target in targets], (-1, 3)),
        "target_directions": np.array([target.direction for target in targets], str),
    }


def _mark(target: Region) -> np.ndarray:
    """Of a target's points near its middle, the one at which three slices show most. That middle may lie outside it."""
    if target.extent.points is None:
        return target.extent.centre
    points = target.points[:: 1 + len(target.points) // _MOST_POINTS]
    near = points[np.argsort(np.linalg.norm(points - target.extent.centre, axis=1))[: 1 + len(points) // 4]]
    tried = near[:: 1 + len(near) // _TRIED]
    return max(tried, key=lambda point: np.prod(np.sum(np.abs(points - point) < 1.5, axis=0), dtype=float))


def _slices(fields: Sequence[MontageField], through: np.ndarray) -> Arrays:
    head, montages = fields[0].head, [field.channels for field in fields]
    points, values = head.brain.points, np.array([field.shown for field in fields])
    if head.is_closed_form:
        points = points_in_sphere(head, through)
        vectors = [each.apply(lambda currents: head._field_at(points, currents)) for each in montages]
        values = np.array([shown_strength(each, own) for each, own in zip(montages, vectors, strict=True)])
    name, limit, slab = shown_as(montages), colour_limit(values), slab_of(head)
    return slice_arrays(points, values, name, through, limit, slab, head._tissues_at, head.brain.points)
