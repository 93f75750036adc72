"""One montage's field over a head's brain and cortex, and its files for a viewer."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from montage.interference.envelope import envelope, envelope_along
from neurosea.channels import ChannelCurrents
from neurosea.heads.drawn_cortex import on_shell
from neurosea.heads.images import Images, brain_images, cortex_images
from neurosea.heads.interface import Head
from neurosea.notes import note
from neurosea_errors import InputError


class CortexField(NamedTuple):
    """Points in the middle of the grey matter, the way to the pia at each, and the field: (channels, points, 3)."""

    points: np.ndarray
    normals: np.ndarray
    vectors: np.ndarray


@dataclass(frozen=True)
class MontageField:
    """The summary and the images are both made of these values, in V/m."""

    head: Head
    channels: ChannelCurrents

    @cached_property
    def vectors(self) -> np.ndarray:
        """(channels, the brain's points, 3)."""
        return self.channels.apply(self.head.brain_field)

    @cached_property
    def magnitude(self) -> np.ndarray:
        """The largest |E| over time, at the brain's points."""
        return self.channels.strongest(self.vectors)

    @cached_property
    def envelope(self) -> np.ndarray:
        """Of two channels that beat, at the brain's points."""
        return envelope(*self.vectors)

    @property
    def shown(self) -> np.ndarray:
        """What a figure shows there: the envelope if there is one, and otherwise |E|."""
        return self.envelope if self.channels.beats else self.magnitude

    @cached_property
    def on_cortex(self) -> CortexField | None:
        """None if the head has no cortex."""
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

        Where currents have phases or several channels, it has no sign, and is the largest over time.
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
        if self.head._grey is not None and self.head.brain.dimensions == 3:
            maps["grey_matter"] = self.head._grey.astype(np.float32)
        on_cortex = {"field_normal": self.normal}
        if self.channels.beats:
            maps["envelope"] = self.envelope
            on_cortex["envelope_normal"] = self.normal_envelope
        known = {name: values for name, values in on_cortex.items() if values is not None}
        return (cortex_images(self.head, known) if known else {}) | brain_images(self.head, maps)
