"""Weights and normals of meshes."""

from __future__ import annotations

import numpy as np

_CHUNK = 200_000


def sizes(nodes: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """The areas of triangles, (m, 3), or the volumes of tetrahedra, (m, 4)."""
    if elements.min() < 0 or elements.max() >= len(nodes):
        raise ValueError(f"its mesh names nodes outside 1 to {len(nodes)}. Use the mesh of the same run.")
    out = np.empty(len(elements))
    for start in range(0, len(elements), _CHUNK):
        corners = nodes[elements[start : start + _CHUNK]]
        edges = corners[:, 1:] - corners[:, :1]
        if elements.shape[1] == 3:
            out[start : start + _CHUNK] = np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1) / 2
        else:
            out[start : start + _CHUNK] = np.abs(np.linalg.det(edges)) / 6
    return out


def node_weights(nodes: np.ndarray, elements: np.ndarray) -> np.ndarray:
    """Each element's size, shared out among its corners."""
    corners = elements.shape[1]
    return np.bincount(elements.ravel(), np.repeat(sizes(nodes, elements) / corners, corners), len(nodes))


def outward_normals(nodes: np.ndarray, triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A surface's nodes, and the unit normal at each."""
    corners = nodes[triangles]
    faces = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    if np.sum(faces * (corners[:, 0] - corners.mean(axis=(0, 1)))) < 0:
        faces = -faces
    normals = np.stack([np.bincount(triangles.ravel(), np.repeat(part, 3), len(nodes)) for part in faces.T], axis=1)
    lengths = np.linalg.norm(normals, axis=1)
    return nodes[lengths > 0], normals[lengths > 0] / lengths[lengths > 0, None]
