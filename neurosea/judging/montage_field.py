"""One montage's field over a head's brain and cortex, and its files for a viewer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from montage.interference.envelope import envelope, envelope_along
from neurosea.channels import ChannelCurrents
from neurosea.heads.images import Images, brain_images, cortex_images
from neurosea.heads.interface import Head
from neurosea.notes import note
from neurosea_errors import InputError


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

    @cached_property
    def _inward(self) -> np.ndarray | None:
        if self.head.is_closed_form:  # the brain's own points serve: those on the shell nearest to the cortex
            points = self.head.brain.points
            radii = np.linalg.norm(points, axis=1)
            misses = np.abs(radii - np.linalg.norm(self.head.cortex.points[0]))
            on_shell = misses < misses.min() + 1e-6
            return -np.sum(self.vectors[:, on_shell] * points[on_shell], axis=-1) / radii[on_shell]
        try:
            cortex = self.head.cortex
        except InputError:
            note("This head does not show where the pia is, so there is no field along the normal.")
            return None
        parts = self.head.cortex_fields(cortex.points[None], np.arange(len(cortex.points)), self.channels.parts)[0]
        return self.channels.joined(-np.einsum("pc,pck->kp", cortex.normals, parts))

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
