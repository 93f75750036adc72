"""The members of `neurosea.Head` that only users' programs still call. Each forwards to what has taken its place.

neurosea itself is typed against `interface.Head`, so it cannot call them, and you need not read them.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from neurons import Sea
from neurosea.caps.electrodes import Electrodes, at_sites
from neurosea.channels import ChannelCurrents
from neurosea.figure_arrays import Arrays
from neurosea.heads import interface, pictures
from neurosea.heads.images import Images, brain_images, cortex_images
from spherehead import Pad

_READS = {
    "at once": "preset cap disc_radius size radii conductivities soma_radius",
    "by solving": "cap disc_radius size conductivities tissues surfaces voxel reach seed",
    "never": "surfaces seed",
}


class Head(interface.Head):
    """An anatomy with its conductivities, and a cap that names sites on it. Get one from `open_head`."""

    def index(self, name: str) -> int:
        return self.electrodes.index(name)

    def position_of(self, name: str) -> np.ndarray:
        return np.array(self.site(name).position)

    def using(self, names: Iterable[str]) -> Self:
        wanted = set(names)
        only = [electrode for electrode in self.columns if electrode.name in wanted]
        return self.with_electrodes(only, self._may_overlap) if len(only) > 1 else self

    @property
    def pads(self) -> dict[str, Pad]:
        return {electrode.name: electrode.shape for electrode in self.columns if electrode.shape}

    def with_pads(self, pads: Mapping[str, Pad], copies: Mapping[str, str] | None = None) -> Self:
        further = [replace(self.site(site), name=name) for name, site in (copies or {}).items()]
        columns = tuple(replace(each, shape=pads.get(each.name, each.shape)) for each in (*self.columns, *further))
        self.with_electrodes(columns, may_overlap=True)  # a head that is already solved refuses them
        sites = [*at_sites(self.electrodes), *further]
        cap = replace(self.electrodes, names=tuple(site.name for site in sites))
        return replace(self, electrodes=cap.moved_to(np.array([site.position for site in sites])), _only=columns)

    def apart(self, groups: Iterable[Sequence[str]]) -> Self:
        for names in groups:
            if len(names) > 1:
                self.with_electrodes([electrode for electrode in self.columns if electrode.name in names])
        return replace(self, _may_overlap=True)

    def wearing(self, cap: str | Electrodes) -> Self:
        return self.with_cap(cap)

    def trying(self, positions: np.ndarray) -> Self:
        sites = Electrodes.of([f"site {k}" for k in range(len(positions))], positions, self.frame)
        return replace(self.with_cap(sites), _may_overlap=True)

    @property
    def reads(self) -> tuple[str, ...]:
        return tuple(_READS[self.varies].split())

    @property
    def varies(self) -> str:
        return "at once" if self.is_closed_form else "by solving" if self.resolved_settings.voxel else "never"

    @property
    def has_images(self) -> bool:
        return not self.is_closed_form

    def picture(
        self, currents: np.ndarray, through: np.ndarray | None = None, channels: Sequence[np.ndarray] | None = None
    ) -> Arrays:
        # Two channels were always drawn as their envelope, so they get frequencies that beat.
        montages = [
            ChannelCurrents(own, (2000.0, 2001.0) if len(own) == 2 else ()) for own in channels or currents[:, None]
        ]
        return pictures.field_picture(self, montages, through).arrays

    def cortex_picture(self, recruitment: np.ndarray) -> Arrays:
        arrays = pictures.cortex_picture(self, "recruitment", recruitment).arrays
        return arrays | {"scalp_electrodes": self.electrodes.positions}

    def sea_picture(self, sea: Sea, fired: np.ndarray, areas: np.ndarray | None) -> Arrays:
        return pictures.sea_picture(self, sea, fired, areas).arrays

    def values_picture(self, sea: Sea, polarisation: np.ndarray) -> Arrays:
        return pictures.polarised_sea_picture(self, sea, polarisation).arrays

    def images(self, maps: Mapping[str, np.ndarray]) -> Images:
        return brain_images(self, maps)

    def cortex_images(self, maps: Mapping[str, np.ndarray]) -> Images:
        return cortex_images(self, maps)
