"""Spheres as triangles, to draw them by."""

from functools import lru_cache

import numpy as np

from spherehead.shell import spiral

# The middle and the three radii of each mark that shows which way the head faces, as shares of its radius.
_NOSE = (0.0, 0.86, -0.5), (0.13, 0.19, 0.22)
_EARS = [((side * 0.9, -0.16, -0.36), (0.09, 0.13, 0.22)) for side in (-1, 1)]


@lru_cache(maxsize=4)
def spiral_triangles(count: int) -> np.ndarray:
    """The triangles, (triangles, 3), between the points of `spiral(count)`. They all run anticlockwise from outside."""
    from scipy.spatial import ConvexHull

    points = spiral(count)
    triangles = ConvexHull(points).simplices
    return np.where(np.linalg.det(points[triangles])[:, None] > 0, triangles, triangles[:, ::-1])


def head_with_face(radius: float) -> tuple[np.ndarray, np.ndarray]:
    """The vertices in mm and the triangles of a sphere with a nose and ears, which are no part of the model."""
    vertices, triangles = spiral(2500), spiral_triangles(2500)
    for middle, radii in (_NOSE, *_EARS):
        triangles = np.r_[triangles, spiral_triangles(300) + len(vertices)]
        vertices = np.r_[vertices, middle + radii * spiral(300)]
    return radius * vertices, triangles
