"""The sites of a plain segmentation, which comes with no registration. They are found once, and cached."""

from __future__ import annotations

import hashlib

import numpy as np

from mrihead import cache
from mrihead.person import arcs, registration
from mrihead.resampling import resampled
from mrihead.segmentation import Segmentation
from neurosea_cache import cache_folder

_ELONGATED = 1.12  # a brain's length over its shortest side, at least; the template's is 1.3
_ALIKE = 0.45  # the likeness to the template that a brain has before it is bent, at least


def estimated_sites(head: Segmentation) -> dict[str, np.ndarray] | None:
    """The landmarks and the 10-05 sites by name, in mm; None if the brain's shape does not show how it lies."""
    variances = np.linalg.eigvalsh(np.cov(head.brain_points.T))
    if variances[-1] < _ELONGATED**2 * variances[0]:
        return None
    key = hashlib.sha256(repr((cache.METHOD, head.kinds.shape)).encode() + head.affine.tobytes() + head.kinds.tobytes())
    path = cache_folder("heads") / f"sites-{key.hexdigest()[:24]}.npz"
    arrays = cache.load(path)
    if not arrays:
        sites = _found(head)
        arrays = {"names": np.array(list(sites), str), "positions": np.array(list(sites.values()))}
        cache.save(path, **arrays)
    return dict(zip(arrays["names"].tolist(), arrays["positions"], strict=True)) or None


def _found(head: Segmentation) -> dict[str, np.ndarray]:
    brain, template = registration.picture_of(head), registration.template()
    linear = registration.linear_from_mni(brain)
    if not registration.likeness(resampled(*brain, linear @ template.affine, template.values.shape)) >= _ALIKE:
        return {}
    outline = arcs.ScalpShape(head)
    landmarks = arcs.find_landmarks(outline, linear)
    return landmarks | arcs.sites_by_arcs(outline, landmarks)
