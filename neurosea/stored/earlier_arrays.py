"""The arrays that today's figures need, for runs whose release did not store them.

Those runs have no scalp and no anatomy, and their targets are points. Their discs' sizes are not known.
"""

import numpy as np

from neurosea.figure_arrays import STAND_IN_WIDTH, UNKNOWN_SHAPE, Arrays, slice_steps
from neurosea.words import current_in_words
from spherehead.pads import Pad, on_sphere

_AROUND = 48  # points, as in those releases' rims
_ON_SURFACE = 2.5  # mm: the slab for a brain that is only a surface


def completed(arrays: Arrays, targets: np.typing.ArrayLike) -> Arrays:
    """A run's arrays with whatever they lack. `targets` are the targets' middles in mm."""
    added: Arrays = {"target_marks": np.reshape(targets, (-1, 3)), "target_points": np.zeros((0, 3))}
    added["slice_target"] = added["target_points"]
    if "currents" in arrays and "used_in" not in arrays:
        added["scalp_electrodes"] = arrays["electrodes"]
        added |= _electrodes_in_use(added | arrays)
    if "vertices" in arrays:
        added["target_numbers"] = np.zeros(len(arrays["vertices"]), np.int16)
    if "vertices" in arrays and "hemispheres" not in arrays:
        from mrihead.meshes import hemispheres

        added["hemispheres"] = hemispheres(arrays["vertices"], arrays["triangles"])
    if "brain" in arrays and "slice_mm" not in arrays:
        brain = arrays["brain"]
        through = arrays.get("through", next(iter(added["target_marks"]), brain[arrays["brain_values"][0].argmax()]))
        added["slice_mm"] = slice_steps(brain)
        arrays = arrays | {"through": brain[np.linalg.norm(brain - through, axis=1).argmin()]}
        arrays = arrays | {"slab": np.array(float(arrays["slab"]) or _ON_SURFACE)}
    return added | arrays


def stand_in_patches(positions: np.ndarray) -> np.ndarray:
    """Discs for electrodes at positions in mm from the head's centre: (electrodes, 2 rings, around, 3)."""
    flat = np.outer([0, 1], Pad(STAND_IN_WIDTH).rim(count=_AROUND))
    radii = np.linalg.norm(positions, axis=1)
    discs = [radius * on_sphere(at / radius, flat.ravel(), radius) for at, radius in zip(positions, radii, strict=True)]
    return np.reshape(discs, (-1, *flat.shape, 3))


def _electrodes_in_use(arrays: Arrays) -> Arrays:
    montages, sites = np.nonzero(arrays["currents"])
    currents, positions = arrays["currents"][montages, sites], arrays["electrodes"]
    patches, shapes = stand_in_patches(positions), [UNKNOWN_SHAPE] * len(positions)
    for site, rim in zip(arrays.get("padded", ()), arrays.get("rims", ()), strict=True):
        patches[site, 1], shapes[site] = rim, "a pad"
    return {
        "used_in": montages,
        "used_names": arrays["electrode_names"][sites],
        "used_currents": currents,
        "used_words": np.array([current_in_words(current) for current in currents], str),
        "used_later": arrays.get("later_channels", np.zeros(arrays["currents"].shape, bool))[montages, sites],
        "used_shapes": np.array(shapes)[sites],
        "used_patches": patches[sites] + arrays["scalp_electrodes"][0] - positions[0],
    }
