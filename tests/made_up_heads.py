"""The closed-form head, written in other programs' layouts."""

import h5py
import numpy as np
from scipy.spatial import ConvexHull, Delaunay

from spherehead import Head, spiral

SURFACE = spiral(1500, 78)
TRIANGLES = ConvexHull(SURFACE).simplices
NODES = np.concatenate([spiral(900, 78), spiral(500, 60), spiral(60, 25), spiral(2500, 89.5)])
TETRAHEDRA = Delaunay(NODES).simplices
IN_BRAIN = (TETRAHEDRA < 1460).all(axis=1)


def write_simnibs(path, version=4, volume=False):
    head, order = Head(), np.random.default_rng(0).permutation(21)
    if volume:
        nodes, elements, tags = NODES, TETRAHEDRA, np.where(IN_BRAIN, 2, 5)
        points = nodes[elements].mean(axis=1)
    else:  # with a triangle of an eye
        points = nodes = np.r_[SURFACE, [[0, 85, 0], [3, 85, 0], [0, 85, 3]]]
        elements, tags = np.r_[TRIANGLES, [[1500, 1501, 1502]]], np.r_[1 + (SURFACE[TRIANGLES[:, 0], 0] > 0), 1006]
    lead, names = 1000 * head.lead_field(points).transpose(2, 0, 1)[order], [head.cap.names[k] for k in order]
    with h5py.File(path, "w") as file:
        mesh = file.create_group("mesh_leadfield")
        mesh["nodes/node_coord"], mesh["elm/tag1"] = nodes, tags.astype(float)
        mesh["elm/node_number_list"] = elements + 1 if volume else np.c_[elements + 1, np.full(len(elements), -1)]
        mesh["elm/elm_type"] = np.full(len(elements), 4 if volume else 2)
        data = mesh.create_dataset("leadfields/tdcs_leadfield", data=lead[1:] - lead[0])
        data.attrs["electrode_names"] = names if version == 4 else np.array(names, "S")
        data.attrs.update(field="E", current="1A", d_type="element_data" if volume else "node_data")
        if version == 4:
            data.attrs["electrode_pos"] = 92 * head.cap.axes[order]
    return path
