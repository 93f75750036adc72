"""A T1 scan, checked and prepared for the segmentation network.

`as_scan` refuses what is no T1 of a whole head, and puts the rest on the network's cube. The network was trained on
scans that were only divided by a percentile, and given a dark scalp it takes the outer brain for one. So every scan is
brought to the same brightness and contrast, and no tissues are needed for that:

1. `_fit_template` lays the MNI152 brain over the scan. Every MR contrast shows a brain inside a dark skull.
2. `_log_bias_field` finds the smooth gain of the scanner's coils in that brain, with N4 (Tustison et al. 2010).
3. `_rough_brain` outlines the brain by brightness and morphology. `checks` later holds the tissues against it.
4. `_standard_brain` takes CSF, grey and white matter to fixed levels, after Nyúl and Udupa 1999.
5. `_standard_scalp` does that for the soft tissue outside. The two blend in the skull, which is dark in both.

The first three work on coarse voxels of 2 mm, and their distances are in such voxels unless a comment says mm.
"""

from __future__ import annotations

from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage, optimize
from scipy.cluster.vq import kmeans2
from scipy.spatial.transform import Rotation
from skimage.filters import threshold_otsu

from mrihead.io.nifti import Mask
from mrihead.person.registration import template
from mrihead.segmentation import filled_in_planes, largest_part, within
from mrihead.solver.network import in_words
from mrihead.warps import block_means, resampled, values_at, voxel_centres
from neurosea_common.errors import InputError

SIZE = 256  # voxels of 1 mm along each axis
_OVER_VERTEX = 15  # mm of the grid above the head
_MARGIN = 3  # mm around the head's outline, in which the network still decides
_COMMISSURE = (0.0, 18.0, -92.0)  # mm to the anterior commissure from the cranium's middle at the vertex's height
_CRANIUM = 90  # mm under the vertex
_EDGE = 2.0  # mm, of the coarse voxels

_TOO_COARSE = 3.5  # mm
_SMALLEST_HEAD = 2000.0  # cm³; a large brain with its CSF is smaller
_LARGEST_HEAD = 9000.0  # cm³, with a neck and shoulders
_CT_AIR = -800.0  # Hounsfield units
_FLAT = 0.15  # the range of the middling tissues' values over their median, under which a scan is a CT
# Real T1 scans had up to 0.91 and 0.33 of these. A FLAIR had 1.04 and 0.15, and a proton density 0.93 and 0.69.
_DARK_CORTEX = 0.97  # a T1's cortex is at most this bright, against the brain under it
_DARK_CSF = 0.55  # and its CSF at most this bright, against the deep brain
_ONLY_T1 = "The network knows only T1 scans: give one, or a segmentation."

# The network's authors divide a scan by its 95th percentile, which in a whole head is close to white matter. With these
# levels it agrees with SimNIBS's tissues of Ernie, and finds the whole brain of a real scan with a dark scalp.
_BRAIN_LEVELS = (0.355, 0.7, 0.92)  # of CSF, grey and white matter
_SOFT_LEVELS = (0.7, 0.5)  # of the scalp, and of the neck, whose muscle would be taken for brain if it were as bright
_SCALP_TO_NECK = (20.0, 40.0)  # mm from the brain
# Whatever is darker than that is raised to a power, by its mm under the skin. So noise and marrow get darker, and the
# scalp's own fat gets brighter where the scanner has suppressed it, which the network would take for bone.
_DEPTHS, _POWERS = (2.0, 4.0, 6.0, 8.0), (1.6, 0.4, 0.4, 1.6)

_MIDDLE = np.array([0.0, -22.0, 10.0])  # of the template's brain, in MNI mm
_FROM_COMMISSURE = np.array([0.0, -22.0, 12.0])  # mm from where the anterior commissure is expected, to that middle
_USUAL_SIZE = 0.93  # of an adult's brain against the template's, along each axis
_RADIUS = 60.0  # mm. Turns and stretches are fitted as the mm by which they move a point this far from the middle.
_SIZE_PRIOR = 0.7  # the weight of the stretches' logarithms, beside a misfit that runs from 0 to 2
_FITTED_POINTS = 12_000
_UNDER_SCALP = 3.0  # the head's outer layer, which the fit does not see
_TO_SCALP = 8.0  # from the brain
_N4_ITERATIONS = [10, 15, 10]  # with 4, 5 and 7 control points along each axis
_TISSUE = 0.42  # of white matter's brightness: a T1's grey matter is over this, and its CSF and bone are under
_THIN_GYRI = 2  # by which they grow back
_BRIDGED = 9  # the radius of the widest dent in the brain that does not count as outside it
_BLEND = (0.0, 3.0)  # mm from the brain, between which its contrast changes to the scalp's
_OWN_GAIN = (3.0, 7.0)  # and between which the scalp's own gain sets in, so that it spares the CSF
_DARK_SCALP = 0.6  # of white matter's brightness
_VEIN_HEIGHT, _VEIN_WIDTH = (7.0, 11.0), (12.0, 22.0)  # mm from the brain and the midline, over which that vein ends
_SCALP = (6.0, 24.0)  # mm from the brain, between which the scalp is sought
_SCALP_WIDTH = 10.0  # of the Gaussian over which the soft tissue has one level


class Scan(NamedTuple):
    """A head on a cube of SIZE voxels of 1 mm, along its file's axes that run right, forward and up.

    Attributes:
        values: the evened brightness.
        affine: from voxel indices to the file's own mm.
        near_head: false in the voxels that are clearly background.
        commissure: the indices at which the anterior commissure is expected.
        brain: the brain with its sulci and ventricles, as it was outlined without the network.
        bias: how many times as bright the brain's brightest part was as its darkest.
        scalp: how bright the scalp was, against the white matter.
    """

    values: np.ndarray
    affine: np.ndarray
    near_head: np.ndarray
    commissure: np.ndarray
    brain: Mask
    bias: float
    scalp: float


def check_installed(*modules: str) -> None:
    """Raise ImportError, with the remedy, unless these modules of the extra `t1` can be imported."""
    if missing := [name for name in modules if find_spec(name) is None]:
        raise ImportError(f'A scan needs {" and ".join(missing)}. Install the extra `t1`: pip install ".[t1]"')


def as_scan(values: np.ndarray, affine: np.ndarray, path: Path | str) -> Scan:
    """Put a volume of `read_volume` on the network's cube. It is refused unless it looks like a T1 of a whole head."""
    check_installed("SimpleITK")
    edges = np.linalg.norm(affine[:3, :3], axis=0)
    if not 0.1 < edges.max() <= _TOO_COARSE:
        raise InputError(f"{path}: its voxels are {in_words(edges)}. Give a T1 with voxels of about 1 mm.")
    values = np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)
    if np.mean(values[::3, ::3, ::3] < _CT_AIR) > 0.1:
        raise InputError(f"{path}: its air is near -1000, as in a CT. {_ONLY_T1}")
    values = np.maximum(values - np.percentile(values[::3, ::3, ::3], 1), 0)
    coarse, coarse_affine = block_means(values, affine, _EDGE)
    outline = _outline(coarse)
    _check_is_no_ct(coarse, path)
    _check_is_whole_head(outline, coarse_affine, path)
    cube, commissure = _cube_around(apply_affine(coarse_affine, np.argwhere(outline)), affine)
    values = ndimage.gaussian_filter(values, np.maximum(1 / edges - 1, 0) / 2)  # against aliasing
    return _evened(resampled(values, affine, cube, (SIZE,) * 3), cube, commissure, Mask(outline, coarse_affine), path)


def _evened(values: np.ndarray, cube: np.ndarray, commissure: np.ndarray, head: Mask, path: Path | str) -> Scan:
    """Take a scan on the network's cube through the five steps. It is refused unless it has a T1's contrast."""
    coarse, grid = block_means(values, cube, _EDGE)
    outline = resampled(head.chosen.view(np.uint8), head.affine, grid, coarse.shape, order=0) > 0
    from_mni = _fit_template(coarse, grid, outline, apply_affine(cube, commissure) + _FROM_COMMISSURE)
    picture = resampled(template().values, from_mni @ template().affine, grid, coarse.shape)
    expected = ndimage.binary_fill_holes(picture > 0.5)
    tissue = expected & (coarse > 0.5 * _local_mean(coarse, expected & outline, 8))
    gain = np.exp(-_log_bias_field(coarse, tissue), dtype=np.float32)
    gain /= np.percentile((coarse * gain)[tissue], 85)  # white matter is the brightest third of a brain
    coarse *= gain
    generous = _rough_brain(coarse, expected)  # which may leak through a thin skull, into a bright scalp
    brain = generous & expected
    _check_contrast(coarse, brain, path)

    from_brain = ndimage.distance_transform_edt(within(~within(generous, _BRIDGED), _BRIDGED), _EDGE)  # mm
    in_mni = voxel_centres(coarse.shape, np.linalg.inv(from_mni) @ grid)
    scalp = _scalp_level(coarse[(from_brain > _SCALP[0]) & (from_brain < _SCALP[1]) & (in_mni[..., 2] > 0)])
    outline |= _outline(np.where(generous, coarse, coarse / scalp))  # with a scalp that was too dark to be seen

    values *= _doubled(gain)
    inner = _standard_brain(values, values[::2, ::2, ::2][brain])
    outer = _standard_scalp(values, coarse, outline, from_brain, np.abs(in_mni[..., 0]), scalp)
    values = inner + (outer - inner) * _doubled(np.interp(from_brain, _BLEND, (0, 1)))
    near_head = resampled(within(outline, _MARGIN / _EDGE).view(np.uint8), grid, cube, values.shape, order=0) > 0
    darkest, brightest = np.percentile(gain[tissue], [1, 99])
    return Scan(values, cube, near_head, commissure, Mask(brain, grid), float(brightest / darkest), scalp)


def _outline(values: np.ndarray) -> np.ndarray:
    """Return the mask of the head in a scan of about 2 mm: what is over half of Otsu's threshold."""
    return _solid(values > threshold_otsu(np.minimum(values, np.percentile(values, 99)).ravel()) / 2)


def _solid(bright: np.ndarray) -> np.ndarray:
    """Return the largest part of a mask, closed and with its holes filled."""
    closed = ndimage.binary_closing(np.pad(bright, 3, "edge"), iterations=3)[3:-3, 3:-3, 3:-3]
    return filled_in_planes(largest_part(closed), (0, 1, 2))


def _check_is_whole_head(outline: np.ndarray, affine: np.ndarray, path: Path | str) -> None:
    """Refuse an outline that is too small for a head, or so large that it must include the background."""
    volume = outline.sum() * abs(np.linalg.det(affine)) / 1000
    if volume < _SMALLEST_HEAD:
        raise InputError(
            f"{path} shows only {volume:.0f} cm³, so it is skull-stripped or shows a part of a head. The current "
            "passes through the scalp and the skull: give the T1 as it came from the scanner."
        )
    if volume > _LARGEST_HEAD or outline.mean() > 0.9:
        raise InputError(
            f"{path}: the head does not stand out from the background, as in the uniform image of an MP2RAGE. Give a "
            "T1 with a dark background."
        )


def _check_is_no_ct(values: np.ndarray, path: Path | str) -> None:
    """Refuse a CT whose air has been set to 0. All its soft tissue is as bright as water, and only bone is brighter."""
    tissue = values[values > np.percentile(values, 99) / 5]
    if not len(tissue):
        raise InputError(f"{path} is empty: all its voxels are alike. Give a T1 of the whole head.")
    low, middle, high, brightest = np.percentile(tissue, [25, 45, 65, 97])
    if high - low < _FLAT * middle and brightest > 1.3 * middle and len(tissue) < 0.8 * values.size:
        raise InputError(f"{path}: its soft tissues are all alike and its bone is bright, as in a CT. {_ONLY_T1}")


def _check_contrast(values: np.ndarray, brain: np.ndarray, path: Path | str) -> None:
    """Refuse an evened scan unless both its CSF and its cortex are darker than its white matter, as only a T1's are."""
    depth = ndimage.distance_transform_edt(~within(~within(brain, 5), 5), _EDGE)  # mm, with the fissures closed
    if depth.max() <= 20:
        raise InputError(f"{path} shows no brain under the top of the head. Give a T1 of the whole head.")
    is_upper = np.arange(brain.shape[2]) > ndimage.center_of_mass(brain)[2]
    cortex = np.percentile(values[is_upper & (depth > 2) & (depth < 5)], 75)
    under_cortex = np.percentile(values[is_upper & (depth > 9) & (depth < 16)], 75)
    darkest, middle, brightest = np.percentile(values[depth > 20], [1, 50, 99])
    has_dark_csf = darkest <= _DARK_CSF * middle
    if has_dark_csf and cortex <= _DARK_CORTEX * under_cortex:
        return
    if has_dark_csf:
        seen = "its CSF is dark and its cortex is as bright as its white matter, as in a FLAIR"
    elif brightest > 1.4 * middle:
        seen = "its CSF is brighter than its brain, as in a T2"
    else:
        seen = "its CSF and its cortex are as bright as its white matter, as in a proton-density scan"
    raise InputError(f"{path}: {seen}. {_ONLY_T1} If it is a T1, check that a viewer shows its crown on top.")


def _cube_around(head: np.ndarray, affine: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the affine of the network's cube around a head, and the anterior commissure's indices in it.

    `head` are points that fill it, (n, 3) in mm, and `affine` is the scan's. The cube follows the scan's axes and is
    shifted by whole mm, so that a scan of 1 mm keeps its voxels as they are.
    """
    left, _, right = np.linalg.svd(affine[:3, :3] / np.linalg.norm(affine[:3, :3], axis=0))
    axes = left @ right
    along_axes = (head - affine[:3, 3]) @ axes
    top = along_axes[:, 2].max()
    cranium = along_axes[along_axes[:, 2] > top - _CRANIUM].mean(axis=0)
    commissure = np.array([cranium[0], cranium[1], top]) + _COMMISSURE
    corner = np.rint([commissure[0] - SIZE / 2, commissure[1] - SIZE / 2, top + _OVER_VERTEX - SIZE])
    return from_matvec(axes, affine[:3, 3] + axes @ corner), commissure - corner


def _doubled(volume: np.ndarray) -> np.ndarray:
    """Interpolate a volume linearly to voxels of half the edge. This takes a tenth of the time of `resampled`."""
    volume = volume.astype(np.float32)
    for _ in range(3):  # along the first axis, which then goes to the back
        padded = np.concatenate([volume[:1], volume, volume[-1:]]) / 4
        halves = np.stack([0.75 * volume + padded[:-2], 0.75 * volume + padded[2:]], axis=1)
        volume = np.moveaxis(halves.reshape(-1, *volume.shape[1:]), 0, -1)
    return np.ascontiguousarray(volume)


def _local_mean(values: np.ndarray, mask: np.ndarray, width: float) -> np.ndarray:
    """Return the mean of the masked values around each voxel, weighted by a Gaussian of this width."""
    sums, weights = (
        ndimage.gaussian_filter(block_means(volume, np.eye(4), 2)[0], width / 2) for volume in (values * mask, mask)
    )
    return _doubled(sums / np.maximum(weights, 1e-3))


def _fit_template(values: np.ndarray, affine: np.ndarray, head: np.ndarray, middle: np.ndarray) -> np.ndarray:
    """Return the (4, 4) affine from MNI mm to the scan's, from a guess of the brain's `middle`.

    A turn, a shift and three stretches maximise the correlation of the scan with the template's brain and the dark rim
    around it. Mutual information does not know that this rim is dark, and can lay the brain over the whole head.
    """
    local = _local_mean(values, head, 10)  # by which the scan is divided, so that a bias field does not count
    relative = np.minimum(values / np.maximum(local, 0.05 * local.max()), 1.8) * ~within(~head, _UNDER_SCALP)
    expected = np.pad(np.interp(template().values, [0, 1, 2], [0, 1, 1.4]), 4)
    voxels = np.random.default_rng(0).choice(np.argwhere(within(expected > 0.5, 2.5)), _FITTED_POINTS, replace=False)
    points = apply_affine(template().affine, voxels - 4)

    def from_mni(moves: np.ndarray) -> np.ndarray:
        turn, shift, stretch = moves.reshape(3, 3)
        matrix = Rotation.from_rotvec(turn / _RADIUS).as_matrix() @ np.diag(_USUAL_SIZE * np.exp(stretch / _RADIUS))
        return from_matvec(matrix, middle + shift - matrix @ _MIDDLE)

    def misfits(moves: np.ndarray, scan: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        seen = values_at(apply_affine(from_mni(moves), points), scan, affine)
        return np.r_[_unit(seen) - _unit(wanted), _SIZE_PRIOR * moves[6:] / _RADIUS]

    moves = np.zeros(9)
    for blur in (2.0, 1.0):
        scan = ndimage.gaussian_filter(relative, blur, output=float)
        wanted = ndimage.gaussian_filter(expected, blur)[tuple(voxels.T)]
        moves = optimize.least_squares(misfits, moves, x_scale=5.0, ftol=1e-4, max_nfev=30, args=(scan, wanted)).x
    return from_mni(moves)


def _unit(values: np.ndarray) -> np.ndarray:
    """Return values without their mean and with a norm of 1, so that a distance between two measures correlation."""
    centred = values - values.mean()
    return centred / max(float(np.linalg.norm(centred)), 1e-12)


def _log_bias_field(values: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Return the logarithm of the bias field in the whole volume, from the brain's `tissue`.

    N4 alone leaves most of a strong field that is brightest in the middle, as it takes that for white matter. So a
    quadratic is first laid over the brightest tissue, and N4 finds the rest. Outside the brain the quadratic is
    followed as far as the scalp, and N4's part is that of the nearest tissue.
    """
    voxels = np.argwhere(tissue)
    middle, logs = voxels.mean(axis=0), np.log(np.maximum(values, 1e-3 * values.max()))
    coefficients = _upper_quadratic(voxels[::10] - middle, logs[tissue][::10])
    distances, nearest = ndimage.distance_transform_edt(~tissue, return_indices=True)
    steps = (np.indices(values.shape) - nearest) * np.minimum(1, _TO_SCALP / np.maximum(distances, 1))
    quadratic = _quadratic_terms(np.moveaxis(nearest + steps, 0, -1) - middle) @ coefficients
    rest = _n4(np.exp(logs - quadratic), tissue)
    return ndimage.gaussian_filter(rest[tuple(nearest)], 2) + quadratic


def _quadratic_terms(points: np.ndarray) -> np.ndarray:
    """Return the ten terms of a quadratic at points, (..., 3), as (..., 10)."""
    x, y, z = np.moveaxis(points.astype(np.float32), -1, 0)
    return np.stack([np.ones_like(x), x, y, z, x * x, y * y, z * z, x * y, x * z, y * z], axis=-1)


def _upper_quadratic(points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the coefficients of the quadratic that 95% of the values lie under, by reweighted least squares."""
    terms, weights = _quadratic_terms(points).astype(float), np.ones(len(values))
    for _ in range(25):
        coefficients = np.linalg.lstsq(terms * weights[:, None], values * weights)[0]
        above = values - terms @ coefficients
        weights = np.sqrt(np.where(above > 0, 0.95, 0.05) / np.maximum(np.abs(above), 0.01))
    return coefficients.astype(np.float32)


def _n4(values: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """Return the logarithm of N4's bias field, from every second voxel of the tissue. It is 0 outside its box."""
    import SimpleITK

    box = ndimage.find_objects(tissue.view(np.uint8))[0]
    image = SimpleITK.GetImageFromArray(values[box].astype(np.float32))
    mask = SimpleITK.GetImageFromArray(tissue[box].view(np.uint8))
    n4 = SimpleITK.N4BiasFieldCorrectionImageFilter()
    n4.SetNumberOfThreads(1)
    n4.SetNumberOfWorkUnits(1)  # so that its sums add up in the same order on every machine
    n4.SetMaximumNumberOfIterations(_N4_ITERATIONS)
    n4.Execute(SimpleITK.Shrink(image, [2] * 3), SimpleITK.Shrink(mask, [2] * 3))
    log_bias = np.zeros(values.shape, np.float32)
    log_bias[box] = SimpleITK.GetArrayFromImage(n4.GetLogBiasFieldAsImage(image))
    return log_bias


def _rough_brain(values: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the mask of the brain in an evened scan, whose white matter is 1, near where it is `expected`.

    An opening parts the brain from the marrow and the eyes' fat. The thin gyri that it has cut off grow back, and a
    closing then takes in the sulci.
    """
    bright = (values > _TISSUE) & within(expected, 4)
    opened = within(largest_part(~within(~bright, 1.8)), 1.8) & bright
    opened = ndimage.binary_dilation(opened, iterations=_THIN_GYRI, mask=bright)
    return ndimage.binary_fill_holes(~within(~within(opened, 4), 4))


def _standard_brain(values: np.ndarray, in_brain: np.ndarray) -> np.ndarray:
    """Map the brightness by straight pieces, so that three clusters of the values `in_brain` get `_BRAIN_LEVELS`."""
    clusters = kmeans2(in_brain[::4].astype(float), np.array([0.2, 0.6, 1.0]), 30, minit="matrix")[0]
    top = 2.0  # of white matter; only vessels and fat are brighter
    return np.interp(values, [0, *clusters, top], [0, *_BRAIN_LEVELS, top * _BRAIN_LEVELS[-1]]).astype(np.float32)


def _scalp_level(shell: np.ndarray) -> float:
    """Return the median brightness of the soft tissue in a shell that also holds bone and air, which are darker."""
    if not shell.any():  # the network then finds no skull, which is refused
        return 1.0
    return float(np.median(shell[shell >= np.percentile(shell[shell > 0], 95) / 2]))


def _soft_levels(values: np.ndarray, outside: np.ndarray, scalp: float) -> np.ndarray:
    """Return how bright the soft tissue is around each voxel, from the mask of the head `outside` the brain.

    Bone and air are left out as being under about half of that level, which starts as the `scalp`'s everywhere. Far
    from any soft tissue it stays so.
    """
    levels = np.full(values.shape, scalp, np.float32)
    for _ in range(3):
        is_soft = outside & (values > np.maximum(0.55 * levels, 0.35 * scalp))
        levels = scalp + _local_mean(values - scalp, is_soft, _SCALP_WIDTH)
    return np.clip(levels, 0.5 * scalp, 3 * scalp)


def _standard_scalp(
    values: np.ndarray, coarse: np.ndarray, outline: np.ndarray, from_brain: np.ndarray, aside: np.ndarray, scalp: float
) -> np.ndarray:
    """Return the brightness as it is to be outside the brain: relative to the soft tissue nearby, and then reshaped.

    Args:
        values, coarse: the scan without its bias field, on the cube and in coarse voxels.
        outline, from_brain, aside: the head's mask, and the mm from the brain and from the midline, in coarse voxels.
        scalp: its level, from `_scalp_level`.
    """
    levels = _soft_levels(coarse, outline & (from_brain > _SCALP[0]), scalp)
    spared = np.interp(from_brain, _OWN_GAIN, (1, 0))
    if scalp < _DARK_SCALP:  # whose gain would make the great vein under the midline look like marrow
        spared = np.maximum(spared, np.interp(from_brain, _VEIN_HEIGHT, (1, 0)) * np.interp(aside, _VEIN_WIDTH, (1, 0)))
    levels += (_SOFT_LEVELS[0] - levels) * spared
    relative = values / _doubled(levels)
    under_skin = ndimage.distance_transform_edt(_solid(outline & (coarse > 0.35 * levels)), _EDGE)  # without ghosts
    powers = _doubled(np.interp(under_skin, _DEPTHS, _POWERS))
    reshaped = np.where(relative < 1, np.minimum(relative, 1) ** powers, np.minimum(relative, 3))
    return reshaped * _doubled(np.interp(from_brain, _SCALP_TO_NECK, _SOFT_LEVELS))
