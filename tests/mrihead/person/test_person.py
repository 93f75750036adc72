"""The steps from a scan to a head, each on made-up input."""

import os
import re

import meshio
import numpy as np
import onnx
import onnxruntime
import pytest
from made_up_heads import as_t1, pitched
from nibabel.affines import apply_affine, from_matvec
from onnx import helper, numpy_helper
from scipy import ndimage
from scipy.spatial import Delaunay, KDTree
from support import outside

from benchmarks.voxels import voxelised_sphere
from mrihead import Segmentation, mni152, standard_electrodes
from mrihead.io.gmsh import read_mesh
from mrihead.io.nifti import Mask, read_volume
from mrihead.person import multiaxial
from mrihead.person import sites as arcs
from mrihead.person.checks import (
    lost_brain,
    marrow_voxels,
    mend_skull,
    vault_layers,
    verdict_of,
    without_islands_in_air,
    without_specks,
    without_stray_brain,
)
from mrihead.person.scan import Scan, as_scan
from mrihead.segmentation import SIMNIBS_TISSUES, skull_hole_near
from mrihead.warps import values_at, voxel_centres
from neurosea import InputError
from neurosea.person.steps import OwnPositions, find_sites, segment
from neurosea.workers import TaskStore, start_workers
from spherehead import spiral


def test_arcs_on_a_sphere_give_the_ideal_angles():
    turn = pitched(25, [0, 0, 0])[:3, :3]
    axes = {"nasion": (0, 1, 0), "inion": (0, -1, 0), "lpa": (-1, 0, 0), "rpa": (1, 0, 0)}
    sites = arcs.sites_by_arcs(
        arcs.ScalpShape.of(voxelised_sphere(2)), {name: 92 * turn @ at for name, at in axes.items()}
    )
    assert sites.keys() >= standard_electrodes("10-05", None).keys()
    # Degrees from Cz, and from the nose toward the right ear.
    ideal = {"Cz": (0, 0), "Fz": (36, 0), "C3": (36, -90), "T8": (72, 90), "Fp1": (72, -18), "P8": (72, 126)}
    for name, angles in (ideal | {"C5h": (45, -90), "FT10": (90, 72), "OI1h": (81, -171)}).items():
        down, around = np.radians(angles)
        expected = 92 * turn @ [np.sin(down) * np.sin(around), np.sin(down) * np.cos(around), np.cos(down)]
        assert np.linalg.norm(sites[name] - expected) < 1.5, name


def write_network(path, seed, inputs, nodes):
    """`nodes` are (operator, inputs, output, the shape of a convolution's weights or a transposition's order)."""
    rng, made, weights = np.random.default_rng(seed), [], []
    for operator, given, output, shape in nodes:
        options = {"Transpose": {"perm": shape}, "Concat": {"axis": 1}, "Softmax": {"axis": 1}}.get(operator, {})
        if operator == "Conv":
            for name, size in ((f"{output}.w", shape), (f"{output}.b", shape[:1])):
                weights.append(numpy_helper.from_array(rng.normal(0, 0.6, size).astype(np.float32), name))
                given = [*given, name]
            options = {"pads": [shape[-1] // 2] * 4}
        made.append(helper.make_node(operator, given, [output], **options))
    described = [helper.make_tensor_value_info(name, 1, [1, 256, 256, count]) for name, count in inputs.items()]
    graph = helper.make_graph(made, "", described, [helper.make_tensor_value_info(output, 1, None)], weights)
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8), path)
    return path


def made_up_weights(folder):
    """Small networks of random weights, which end as MultiAxial's do."""
    nodes = [("Transpose", [name], f"{name}.t", (0, 3, 1, 2)) for name in ("scan", "places")]
    nodes += [("Conv", ["scan.t"], "c0", (2, 1, 3, 3)), ("Relu", ["c0"], "r0", None)]
    for k, shape in enumerate([(4, 5, 3, 3), (5, 7, 1, 1), (6, 8, 1, 1)], 1):
        nodes += [("Concat", [f"r{k - 1}", "places.t"], f"j{k}", None), ("Conv", [f"j{k}"], f"c{k}", shape)]
        nodes += [("Relu", [f"c{k}"], f"r{k}", None)]
    nodes += [
        ("Conv", ["r3"], "c4", (7, 6, 1, 1)),
        ("Softmax", ["c4"], "p", None),
        ("Transpose", ["p"], "out", (0, 2, 3, 1)),
    ]
    inputs = {"scan": 1, "places": 3}
    files = {view: write_network(folder / view, k, inputs, nodes) for k, view in enumerate(multiaxial.VIEWS)}
    return files | {"consensus": write_network(folder / "all", 3, {"x": 22}, [("Conv", ["x"], "y", (7, 22, 1, 1))])}


def whole_network(weights, scan, box):
    """The labels in a box, from every layer of every view as ONNX Runtime runs them."""
    columns = [scan.values[box][..., None]]
    for axis, view in enumerate(multiaxial.VIEWS):
        session, found = onnxruntime.InferenceSession(weights[view]), []
        for number in range(box[axis].start, box[axis].stop):
            grids = np.meshgrid(*(number if k == axis else np.arange(256) for k in range(3)), indexing="ij")
            places = (np.stack(grids, axis=-1).reshape(1, 256, 256, 3) - scan.commissure) / 256
            given = scan.values.take(number, axis)[None, ..., None], places.astype(np.float32)
            output = session.run(None, {each.name: at for each, at in zip(session.get_inputs(), given, strict=True)})
            found.append(output[0][0][box[:axis] + box[axis + 1 :]])
        columns.append(np.moveaxis(found, 0, axis))
    matrix, biases = sorted(map(numpy_helper.to_array, onnx.load(weights["consensus"]).graph.initializer), key=np.size)[
        ::-1
    ]
    return np.array([0, 6, 2, 1, 3, 4, 5])[
        (np.concatenate(columns, axis=-1) @ matrix.reshape(7, 22).T + biases).argmax(-1)
    ]


def only_in(box, scan):
    near_head = np.zeros(scan.values.shape, bool)
    near_head[box] = True
    return scan._replace(near_head=near_head)


@pytest.mark.slow
def test_the_network_in_parts_is_the_whole_network_and_resumes(tmp_path, monkeypatch):
    weights, box = made_up_weights(tmp_path), (slice(3, 13), slice(247, 256), slice(100, 112))
    values = np.random.default_rng(0).standard_normal((256,) * 3, np.float32)
    scan = only_in(box, Scan(values, np.eye(4), None, np.array([128.0, 100, 150]), None, 1, 1))
    seen, probabilities = [], multiaxial.probabilities

    def stopping(*arguments):
        seen.append(arguments[2].sum())
        if len(seen) == 41:
            raise KeyboardInterrupt
        return probabilities(*arguments)

    monkeypatch.setattr(multiaxial, "probabilities", stopping)
    with start_workers(1, None, TaskStore(tmp_path, "a"), False) as workers, pytest.raises(KeyboardInterrupt):
        segment(scan, weights, workers)
    with start_workers(1, None, TaskStore(tmp_path, "a"), False) as workers:
        labels = segment(scan, weights, workers)
    expected = whole_network(weights, scan, box)
    assert len(np.unique(expected)) > 1 and np.mean(labels[box] == expected) > 0.995
    assert len(seen) == 3 * 32 + 1 and not labels[~scan.near_head].any()


@pytest.mark.outside
def test_multiaxial_in_parts_is_the_whole_of_it():
    path = outside("heads/ernie/T1.nii.gz")
    if not os.environ.get("NEUROSEA_MODELS"):
        pytest.skip("NEUROSEA_MODELS names no folder of the network's weights")
    weights, box = multiaxial.locate_weights(), (slice(150, 153), slice(120, 123), slice(218, 226))
    scan = only_in(box, as_scan(*read_volume(path), path))
    with start_workers(1, progress=False) as workers:
        labels = segment(scan, weights, workers)[box]
    assert len(np.unique(labels)) >= 3 and np.mean(labels == whole_network(weights, scan, box)) > 0.995


def test_weights_that_are_missing_or_wrong_are_named(tmp_path, monkeypatch):
    monkeypatch.setenv("NEUROSEA_MODELS", str(tmp_path))
    with pytest.raises(InputError, match="axial_model.onnx.*NEUROSEA_OFFLINE.*in a folder that NEUROSEA_MODELS names"):
        multiaxial.locate_weights()
    (tmp_path / "sagittal_model.onnx").write_bytes(b"half a download")
    with pytest.raises(InputError, match="its SHA-256 differs"):
        multiaxial.locate_weights()


@pytest.mark.slow
def test_a_scan_of_any_voxels_keeps_its_place_and_its_brightness_is_evened(template):
    """Its scalp is dark, its middle is bright, and its back is brighter than its front."""
    labels, affine = template[0].repeat(2, axis=1), pitched(10, [5, -40, 70]) @ template[1] @ np.diag([1, 0.5, 1, 1])
    in_mni = voxel_centres(labels.shape, template[1] @ np.diag([1, 0.5, 1, 1]))
    bias = np.exp(-0.7 * np.sum(((in_mni - [0, -20, 10]) / 80) ** 2, axis=-1) - in_mni[..., 1] / 250)
    scan = as_scan(as_t1(labels, (0, 200, 110, 30, 12, 60)) * bias, affine, "T1.nii")
    points = voxel_centres(labels.shape, affine)
    assert values_at(points[(labels > 0) & (in_mni[..., 2] > -40)], scan.near_head, scan.affine, order=0).mean() > 0.99
    assert np.linalg.norm(apply_affine(scan.affine, scan.commissure) - [5, -40, 70]) < 20

    def level(label, where):
        return np.median(values_at(points[ndimage.binary_erosion(labels == label) & where], scan.values, scan.affine))

    x, y, z = np.moveaxis(in_mni, -1, 0)
    for where in (y > 20, y < -60, abs(x) < 25, abs(x) > 35):
        assert level(1, where) == pytest.approx(0.94, abs=0.05) and level(2, where) == pytest.approx(0.7, abs=0.06)
        assert level(5, where & (z > 0)) == pytest.approx(0.77, abs=0.08)  # its blurred edges count in the 0.7
    assert scan.scalp == pytest.approx(0.3, abs=0.05) and scan.bias > 2
    in_rough_brain = scan.brain.contains(points.reshape(-1, 3)).reshape(labels.shape)
    assert in_rough_brain[labels == 1].mean() > 0.97 and in_rough_brain[labels > 3].mean() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize(
    ("brightness", "words"),
    [
        ((0, 100, 65, 0, 0, 0), "skull-stripped"),
        ((0, 40, 60, 200, 12, 70), "as in a T2"),
        ((0, 80, 100, 15, 12, 70), "as in a FLAIR"),
        ((0, 85, 100, 100, 12, 90), "as in a proton-density scan"),
        ((0, 1028, 1038, 1008, 2200, 980), "as in a CT"),
        ((80, 100, 65, 20, 12, 110), "does not stand out from the background"),
    ],
)
def test_what_is_no_t1_of_a_whole_head_is_refused(brightness, words, template):
    with pytest.raises(InputError, match=words):
        as_scan(as_t1(template[0], brightness), template[1], "scan.nii")


def test_so_is_a_ct_in_hounsfield_units(template):
    with pytest.raises(InputError, match="its air is near -1000, as in a CT"):
        as_scan(np.array([-1000, 28, 38, 8, 1200, -20])[template[0]], template[1], "scan.nii")


@pytest.mark.outside
@pytest.mark.parametrize(("name", "words"), [("flair", "as in a FLAIR"), ("proton_density", "proton-density")])
def test_so_are_real_scans_of_other_contrasts(name, words):
    with pytest.raises(InputError, match=words):
        as_scan(*read_volume(outside(f"heads/scans/{name}.nii.gz")), name)


def test_a_brain_that_is_labelled_as_skin_is_found_by_the_rough_one():
    whole = voxelised_sphere(2)
    rough = Mask(np.isin(whole.labels, (1, 2)), whole.affine)
    height = voxel_centres(whole.labels.shape, whole.affine)[..., 2]
    verdicts = []
    for top in (90, 60, 40):
        measure, doubts = lost_brain(
            Segmentation(np.where(rough.chosen & (height > top), 5, whole.labels), whole.affine), rough
        )
        cap = max(76.5 - top, 0)  # of the rough brain without its rim
        assert measure.value == pytest.approx(100 * cap**2 * (3 * 76.5 - cap) / (4 * 76.5**3), abs=0.7)
        verdicts.append(verdict_of(doubts))
    assert verdicts == ["good", "check", "unfit"] and "is labelled as skin, bone or air, as at" in doubts[0].words


def test_brain_in_the_neck_or_apart_from_the_rest_becomes_skin():
    whole = voxelised_sphere(2)
    labels = np.pad(whole.labels, ((0, 0), (0, 0), (40, 0)), constant_values=5)
    expected = labels.copy()
    labels[45:50, 45:50, :50] = 1  # a cord, of which the top stays
    labels[2:5, 45:50, 85:88] = 2
    expected[2:5, 45:50, 85:88] = 5
    rough = Mask(np.pad(np.isin(whole.labels, (1, 2)), ((0, 0), (0, 0), (40, 0))), np.eye(4))
    lowest = rough.points[:, 2].min()
    expected[45:50, 45:50, :50] = np.where(np.arange(50) < lowest - 15, 5, 1)
    assert (without_stray_brain(labels, Scan(None, np.eye(4), None, None, rough, 1, 1)) == expected).all()


@pytest.mark.slow
def test_marrow_becomes_bone_and_the_scalp_under_its_own_dark_fat_does_not():
    ball = voxelised_sphere(1)
    grid = np.pad(ball.labels, 6), ball.affine @ from_matvec(np.eye(3), [-6] * 3)
    centres = voxel_centres(grid[0].shape, grid[1])
    radii, is_left = np.linalg.norm(centres, axis=-1), centres[..., 0] < 0
    layers = [2, 3, 4, 5, 4, 5, 0]  # from the brain outward
    with_marrow = np.array(layers)[np.digitize(radii, [78, 81, 83, 86, 88, 95])]
    with_dark_fat = np.array(layers)[np.digitize(radii, [78, 81, 87, 90, 92, 95])]
    head = Segmentation(np.where(is_left, with_marrow, with_dark_fat), grid[1])
    is_marrow = np.zeros(radii.shape, bool)
    is_marrow[tuple(marrow_voxels(head, pitched(0, [0, 20, 10])).T)] = True
    assert is_marrow[(radii > 83) & (radii < 86) & (centres[..., 0] < -5) & (centres[..., 2] > 5)].mean() > 0.99
    assert not is_marrow[radii > 88.5][is_left[radii > 88.5]].any() and not is_marrow[centres[..., 2] < -1].any()
    assert is_marrow[(head.kinds == 5) & (radii < 90) & (centres[..., 0] > 5) & (centres[..., 2] > 5)].mean() < 0.05


CUTS = {
    "nothing": (lambda x, y, z: z < -200, []),
    "a face, at 45°": (lambda x, y, z: y - z > 95, ["nasion"]),
    "a face, under its brow": (lambda x, y, z: (y > 50) & (z < -42), ["nasion"]),
    "the back": (lambda x, y, z: (y < -98) & (z < -15), ["inion"]),
    "the left ear": (lambda x, y, z: (x < -60) & (z < -42), ["lpa"]),
    "a slab": (lambda x, y, z: z < -22, ["nasion", "inion", "lpa", "rpa"]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CUTS)
def test_a_cut_is_named_and_hardly_moves_the_sites(name):
    """The head is the built-in one, turned and smaller, with a scalp that is 2 mm thicker."""
    is_cut, missing = CUTS[name]
    labels, grid = mni152().labels[::2, ::2, ::2], mni152().affine @ np.diag([2, 2, 2, 1])
    labels = np.where(ndimage.binary_dilation(labels > 0) & (labels == 0), 5, labels)
    from_mni = pitched(15, [4, 30, -12]) @ np.diag([0.9, 0.95, 0.9, 1])
    cut = np.where(is_cut(*np.moveaxis(voxel_centres(labels.shape, grid), -1, 0)), 0, labels)
    whole, head = (Segmentation(each, from_mni @ grid) for each in (labels, cut))
    assert arcs.missing_parts(arcs.ScalpShape.of(head), from_mni) == missing
    expected, found = (find_sites(each, from_mni, OwnPositions({}, {})) for each in (whole, head))
    moved = [np.linalg.norm(found.sites[site] - expected.sites[site]) for site in standard_electrodes("10-20", None)]
    assert np.median(moved) < 2 and KDTree(head.scalp()).query(list(found.sites.values()))[0].max() <= 20
    for landmark, position in expected.landmarks.items():
        assert np.linalg.norm(found.landmarks[landmark] - position) < 7, landmark
    words = " ".join(doubt.words for doubt in found.doubts)
    assert ("face is missing" in words) == (missing == ["nasion"]) and bool(words) == bool(missing)
    assert ("cut off through the brain" in words) == (name == "a slab")
    assert (verdict_of(found.doubts) == "unfit") == (name == "a slab")


def test_islands_take_the_label_around_them():
    whole = voxelised_sphere(2).labels
    labels = whole.copy()
    labels[0, 0, 0], labels[45:48, 45:48, 45:48], labels[47, 47, 88] = 5, 4, 2
    with pytest.warns(UserWarning, match="Islands in the air are removed: 1, of 1 voxels"):
        cleaned = without_specks(without_islands_in_air(labels))
    assert whole[47, 47, 88] == 4 and (cleaned == whole).all()


@pytest.mark.slow
def test_small_holes_in_a_t1s_vault_are_closed_and_others_reported():
    whole = voxelised_sphere(1)
    x, y, z = np.moveaxis(voxel_centres(whole.labels.shape, whole.affine), -1, 0)
    small, large, foramen = (
        (np.hypot(x, y) < 4) & (z > 0),
        (np.hypot(y, z - 30) < 12) & (x > 0),
        (np.hypot(x, y) < 9) & (z < 0),
    )
    labels = np.where((small | large | foramen) & (whole.labels == 4), 5, whole.labels)
    head = Segmentation(labels, whole.affine)
    with pytest.warns(UserWarning, match="and closed: 1, of"):
        closing, (doubt,) = mend_skull(head, np.eye(4), may_close=True)
    assert "open holes above the ears: 1, of" in doubt.words and not doubt.is_ruinous
    assert len(closing) > 40 and np.linalg.norm(head.world(closing) - [0, 0, 81], axis=1).max() < 6
    closing, (doubt,) = mend_skull(head, np.eye(4), may_close=False)
    assert not len(closing) and "open holes above the ears: 2" in doubt.words
    assert skull_hole_near(head, np.array([0, 0, 76]), 10) == pytest.approx([0, 0, 81.5], abs=1.5)
    assert skull_hole_near(head, np.array([0, 22, 73]), 10) is None
    veins = np.where(
        (np.hypot(x, y) < 3) & (whole.labels == 5), 9, whole.labels
    )  # in the scalp, as SimNIBS labels them
    with_veins = Segmentation(veins, whole.affine, tissues=SIMNIBS_TISSUES)
    assert (
        not mend_skull(with_veins, np.eye(4), False)[1]
        and skull_hole_near(with_veins, np.array([0, 0, 79]), 10) is None
    )
    riddled = Segmentation(np.where((z > 70) & (whole.labels == 4), 5, whole.labels), whole.affine)
    assert [verdict_of(mend_skull(riddled, np.eye(4), ours)[1]) for ours in (True, False)] == ["unfit", "check"]


def test_a_cropped_scalp_is_a_doubt_and_a_head_without_a_skull_is_refused():
    whole, shift = voxelised_sphere(2), pitched(0, [0, 20, 10])
    (skull, scalp), doubts = vault_layers(whole, shift, (whole.affine, whole.labels.shape))
    assert (skull.value, scalp.value) == pytest.approx((5, 6), abs=0.5) and not doubts
    cropped = Segmentation(whole.labels[..., :-3], whole.affine)
    (doubt,) = vault_layers(cropped, shift, (whole.affine, cropped.labels.shape))[1]
    assert re.match(r"About 2\d cm² of the scalp are cropped or missing, as at \[-?\d, -?\d, 8\d\]", doubt.words)
    with pytest.raises(InputError, match="has no skull over it"):
        vault_layers(Segmentation(np.where(whole.labels == 4, 5, whole.labels), whole.affine), shift, (None, None))


@pytest.mark.slow
@pytest.mark.parametrize("binary", [True, False])
def test_a_mesh_gives_each_voxel_its_tetrahedrons_tag(binary, tmp_path):
    nodes = np.concatenate([spiral(150, 55), spiral(60, 30)]) + [3.3, -8, 20]
    mesh = Delaunay(nodes)
    tags = np.random.default_rng(0).choice([2, 5, 7, 500], len(mesh.simplices))
    cells, data = [("tetra", mesh.simplices)], {"gmsh:physical": [tags], "gmsh:geometrical": [tags]}
    meshio.gmsh.write(path := tmp_path / "head.msh", meshio.Mesh(nodes, cells, cell_data=data), "2.2", binary)
    with pytest.warns(UserWarning, match="a simulation's electrodes, which are left out"):
        labels, affine = read_mesh(path)
    holding = mesh.find_simplex(voxel_centres(labels.shape, affine)[::3, ::3, ::3])
    np.testing.assert_array_equal(labels[::3, ::3, ::3], np.r_[tags % 500, 0][holding])
    whole = path.read_bytes()
    path.write_bytes(
        whole + b'$ElementData\n1\n"magnE"\n1\n0.0\n4\n0\n1\n1\n0\n1 0.5\n$EndElementData\n'
    )  # of one element
    np.testing.assert_array_equal(read_mesh(path)[0], labels)
    for length in (0, 12, 300, len(whole) // 2):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="head.msh"):
            read_mesh(path)
