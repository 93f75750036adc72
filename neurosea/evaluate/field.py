"""What a montage's field is in a head.

`MontageField` has the field over the brain and the cortex. `field_columns` sums it up as the columns of a job's
summary, `field_findings` adds what the report needs to name things, and `head_arrays` gathers what figures are drawn
from.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from montage.envelope import envelope, envelope_along
from neurosea.electrodes.channels import ChannelCurrents
from neurosea.formatting import Row, target_column
from neurosea.heads.head import Head
from neurosea.heads.parts import Anatomy, Forward
from neurosea.heads.pictures import (
    at_vertices,
    brain_images,
    cortex_images,
    current_facts,
    electrode_arrays,
    head_facts,
    mesh_arrays,
    on_shell,
    points_in_sphere,
    scalp_arrays,
    shown_as,
    shown_strength,
    slab_of,
    slice_arrays,
)
from neurosea.notes import AT_A_HOLE, note
from neurosea.outputs import Arrays, Images, TargetFacts, colour_limit
from neurosea.regions import Region
from neurosea_common.errors import InputError

_ROBUST_PEAK = 99.9  # the percentile that focality is measured against, as in SimNIBS
_PERCENTILES = (99.9, 99, 95)  # of grey matter, as SimNIBS reports them
_CUT_OFFS = (50, 75)  # percent of the robust peak
_MOST_POINTS = 30_000  # of the targets
_TRIED = 200  # points of a target, for the slices to go through


class CortexField(NamedTuple):
    """Points in the middle of the grey matter, the way to the pia at each, and the field: (channels, points, 3)."""

    points: np.ndarray
    normals: np.ndarray
    vectors: np.ndarray


@dataclass(frozen=True)
class MontageField:
    """A montage's field in one head, in V/m. The summary and the images are both made of these values."""

    head: Head
    channels: ChannelCurrents

    @cached_property
    def vectors(self) -> np.ndarray:
        """The field of each channel, (channels, the brain's points, 3)."""
        return self.channels.apply(self.head.brain_field)

    @cached_property
    def magnitude(self) -> np.ndarray:
        """The largest |E| over time, at the brain's points."""
        return self.channels.strongest(self.vectors)

    @cached_property
    def envelope(self) -> np.ndarray:
        """The envelope of two channels that beat, at the brain's points."""
        return envelope(*self.vectors)

    @property
    def shown(self) -> np.ndarray:
        """What a figure shows there: the envelope if there is one, and otherwise |E|."""
        return self.envelope if self.channels.beats else self.magnitude

    @cached_property
    def on_cortex(self) -> CortexField | None:
        """The field in the middle of the grey matter; None if the head has no cortex."""
        if self.head.is_closed_form:  # the brain's own points serve
            shell = on_shell(self.head)
            points = self.head.brain.points[shell]
            return CortexField(points, points / np.linalg.norm(points, axis=1, keepdims=True), self.vectors[:, shell])
        try:
            cortex = self.head.cortex
        except InputError:
            note("This head does not show where the pia is, so there is no field along the normal.")
            return None
        parts = self.head.cortex_fields(cortex.points[None], np.arange(len(cortex.points)), self.channels.parts)[0]
        return CortexField(cortex.points, cortex.normals, self.channels.joined(parts.transpose(2, 0, 1)))

    @cached_property
    def _inward(self) -> np.ndarray | None:
        return None if self.on_cortex is None else -np.sum(self.on_cortex.vectors * self.on_cortex.normals, axis=-1)

    @cached_property
    def normal(self) -> np.ndarray | None:
        """Along the normal at the cortex's places, inward above 0; None if the head has no cortex.

        Of sines, or of several channels, it has no sign, and is the largest over time.
        """
        return None if self._inward is None else self.channels.along(self._inward)

    @cached_property
    def normal_envelope(self) -> np.ndarray | None:
        """The envelope along the normal there."""
        return None if self._inward is None else envelope_along(*self._inward)

    def images(self) -> Images:
        """NIfTI and GIFTI by file name. The sphere gives none."""
        if self.head.is_closed_form:
            return {}
        total = self.vectors.sum(axis=0)
        maps = {"field": total.real, "field_magnitude": self.magnitude}
        if self.channels.has_phases:
            maps["field_quadrature"] = total.imag
        is_grey = Forward.of(self.head).is_grey
        if is_grey is not None and self.head.brain.dimensions == 3:
            maps["grey_matter"] = is_grey.astype(np.float32)
        on_cortex = {"field_normal": self.normal}
        if self.channels.beats:
            maps["envelope"] = self.envelope
            on_cortex["envelope_normal"] = self.normal_envelope
        known = {name: values for name, values in on_cortex.items() if values is not None}
        return (cortex_images(self.head, known) if known else {}) | brain_images(self.head, maps)


def field_columns(field: MontageField, targets: Sequence[Region], along_normal: bool = True) -> Row:
    """The summary's columns. Currents that vary in time count at their strongest moment."""
    head, channels = field.head, field.channels
    _note_waveforms(channels)
    row: Row = {
        "n_active": int(np.count_nonzero(channels.through)),
        "max_current_mA": float(channels.through.max()),
        "total_current_mA": channels.total,
        **_spread_columns(head, field.magnitude, ""),
    }
    for k, target in enumerate(targets):
        row |= {target_column(k, f"{name}_V_per_m"): value for name, value in _field_figures(channels, target).items()}
    if (skin := Forward.of(head).scalp_field_for(channels.through)) is not None:
        row["scalp_peak_V_per_m"] = float(channels.strongest(channels.fields(skin)).max())
    if channels.beats:
        row |= _spread_columns(head, field.envelope, "envelope_")
        for k, target in enumerate(targets):
            figures = envelope_figures(channels, target)
            row |= {target_column(k, f"{name}_V_per_m"): value for name, value in figures.items()}
        if field.normal_envelope is not None:
            row["envelope_normal_peak_V_per_m"] = float(field.normal_envelope.max())
        row |= _grey_columns(head, field.envelope, "envelope_grey_")
    row |= _grey_columns(head, field.magnitude, "grey_")
    if along_normal and field.normal is not None:
        row["normal_max_V_per_m"] = float(field.normal.max())
        if channels.is_signed:
            row["normal_min_V_per_m"] = float(field.normal.min())
        elif len(channels.currents) == 1:  # a sine swings as far outward
            row["normal_min_V_per_m"] = -row["normal_max_V_per_m"]
    return row


def note_peaks_at_holes(fields: Sequence[MontageField], names: Sequence[str] = ()) -> None:
    """Say of each montage whose field is strongest beside a hole in the skull that it is. Several have `names`."""
    for k, field in enumerate(fields):
        peak = field.head.brain.points[field.shown.argmax()]
        hole = Anatomy.of(field.head).skull_hole_near(peak) if field.shown.any() else None
        if hole is not None:
            whose = f" of {names[k]}" if len(names) else ""
            note(
                f"The largest field{whose}, {field.shown.max():.2g} V/m at {peak.round().astype(int).tolist()}, "
                f"{AT_A_HOLE}, {np.linalg.norm(hole - peak):.0f} mm away. Current passes there freely. Unless the "
                "person has such an opening, the peak is too high and the montage looks too focal."
            )


def _note_waveforms(channels: ChannelCurrents) -> None:
    count, listed = len(channels.currents), " and ".join(f"{hertz:g}" for hertz in channels.frequencies)
    if count > 2:
        note(f"An envelope is of two channels, so none is given for these {count}.")
    elif count == 2 and not channels.beats:
        note(f"{listed} Hz do not beat, so there is no envelope. That takes two sines of nearly the same frequency.")
    if channels.may_overstate:
        note(f"Some of {listed} Hz never peak together. The strongest moment is taken as if they did, so is a bound.")


def _field_figures(channels: ChannelCurrents, region: Region) -> dict[str, float]:
    """The mean |E|, the mean field along the directions, and the largest |E|. Each is taken at every point first."""
    fields = channels.fields(region.lead_field)
    magnitude = channels.strongest(fields)
    along = channels.along(region.along(fields))
    return {"mean": region.mean(magnitude), "along": region.mean(along), "max": float(magnitude.max())}


def envelope_figures(channels: ChannelCurrents, region: Region) -> dict[str, float]:
    """Return the mean and the largest envelope over all directions, and its mean along the region's own."""
    fields = channels.fields(region.lead_field)
    largest = envelope(*fields)
    along = envelope_along(*region.along(fields))
    return {
        "envelope": region.mean(largest),
        "envelope_along": region.mean(along),
        "envelope_max": float(largest.max()),
    }


def _spread_columns(head: Head, magnitude: np.ndarray, prefix: str) -> Row:
    """Return the whole brain's largest value, where that lies, its 99.9th percentile and its focality."""
    peak = head.brain.points[magnitude.argmax()]
    row: Row = {"peak_V_per_m": float(magnitude.max())}
    row |= {f"peak_{axis}_mm": float(value) for axis, value in zip("xyz", peak, strict=True)}
    row |= _percentiles_and_focality(magnitude, Forward.of(head).volumes, [_ROBUST_PEAK], head.brain.dimensions)
    return {prefix + name: value for name, value in row.items()}


def _grey_columns(head: Head, magnitude: np.ndarray, prefix: str) -> Row:
    grey = Forward.of(head).is_grey
    if grey is None or not grey.any():
        note("This head does not say which of its brain is grey matter, so the figures are of the whole brain alone.")
        return {}
    row = _percentiles_and_focality(
        magnitude[grey], Forward.of(head).volumes[grey], _PERCENTILES, head.brain.dimensions
    )
    return {prefix + name: value for name, value in row.items()}


def _percentiles_and_focality(
    magnitude: np.ndarray, sizes: np.ndarray, percentiles: Sequence[float], dimensions: int
) -> Row:
    """Return the percentiles of values (points,), weighted by the points' mm³ or mm², and their focality.

    Focality is the size of all the points that reach 50%, or 75%, of the first percentile.
    """
    order = np.argsort(magnitude)
    below = np.cumsum(sizes[order]) - sizes[order]  # with equal sizes, this is NumPy's own percentile
    values = np.interp(np.array(percentiles) / 100 * below[-1], below, magnitude[order]).tolist()
    row: Row = {f"p{each:g}_V_per_m".replace(".", "_"): value for each, value in zip(percentiles, values, strict=True)}
    for percent in _CUT_OFFS:
        size = float(sizes[magnitude >= percent / 100 * values[0]].sum()) / 10**dimensions
        row[f"focality_{percent}_cm{dimensions}"] = size if values[0] else None
    return row


def field_findings(fields: Sequence[MontageField], targets: Sequence[Region]) -> Row:
    """Return the findings "heads", "currents" and "targets", for the fields of one or more montages in one head."""
    head, first = fields[0].head, fields[0].channels
    return {
        "heads": [head_facts(head)],
        "currents": [current_facts(head, field.channels) for field in fields],
        "targets": [_target_facts(target, first) for target in targets],
    }


def _target_facts(target: Region, channels: ChannelCurrents) -> TargetFacts:
    angle = None
    if channels.is_signed:
        aim, currents = target.aim(), channels.currents[0]
        angle = float(np.degrees(np.arctan2(np.linalg.norm(aim.across @ currents), aim.row @ currents)))
    centre = target.extent.centre.tolist()
    return TargetFacts(
        name=target.words.partition(", at (")[0], centre_mm=centre, direction=target.direction, angle_deg=angle
    )


def head_arrays(fields: Sequence[MontageField], targets: Sequence[Region]) -> Arrays:
    """Return the arrays that the figures draw, for the fields of one or more montages in one head."""
    head = fields[0].head
    arrays = electrode_arrays(head, [field.channels for field in fields]) | scalp_arrays(head) | mesh_arrays(head)
    cortex = fields[0].on_cortex
    arrays |= _cortex_arrays(fields, arrays["vertices"])
    arrays |= target_arrays(head, targets, arrays["vertices"], cortex.points if cortex else head.brain.points)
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
        vectors = [each.apply(lambda currents: Forward.of(head).field_at(points, currents)) for each in montages]
        values = np.array([shown_strength(each, own) for each, own in zip(montages, vectors, strict=True)])
    name, limit, slab = shown_as(montages), colour_limit(values), slab_of(head)
    return slice_arrays(points, values, name, through, limit, slab, Anatomy.of(head).tissues_at, head.brain.points)
