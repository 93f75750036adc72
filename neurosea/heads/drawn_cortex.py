"""The surface on which figures show a head's cortex: its pia, or else an outline of its brain."""

from contextlib import suppress

import numpy as np

from neurosea.figure_arrays import Arrays
from neurosea.heads.cortex import Mesh
from neurosea.heads.interface import Head
from neurosea_errors import InputError
from spherehead.meshes import spiral_triangles

_FURTHEST = 12.0  # mm from a vertex of an outline to the point that lends it its value


def on_shell(head: Head) -> np.ndarray:
    """Which of the sphere's brain points lie on the shell that is nearest to its cortex."""
    misses = np.abs(np.linalg.norm(head.brain.points, axis=1) - np.linalg.norm(head.cortex.points[0]))
    return misses < misses.min() + 1e-6


def mesh_arrays(head: Head) -> Arrays:
    """Its vertices in mm, its triangles, and each vertex's hemisphere."""
    if head.is_closed_form:
        vertices = head.brain.points[on_shell(head)]
        triangles, sides = spiral_triangles(len(vertices)), np.zeros(len(vertices), np.int8)
    else:
        from mrihead.meshes import hemispheres
        from mrihead.outlines import brain_outline

        points, weights, dimensions = head.brain
        mesh = _pia(head)
        vertices, triangles = mesh[:2] if mesh else brain_outline(points, np.median(weights) ** (1 / dimensions))
        sides = hemispheres(vertices, triangles)
    return {"vertices": vertices.astype(np.float32), "triangles": triangles.astype(np.int32), "hemispheres": sides}


def at_vertices(head: Head, vertices: np.ndarray, points: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Values at points, (..., points), at that mesh's vertices; NaN where there is no cortex.

    If the head has a pia, the points are its cortex's places.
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
