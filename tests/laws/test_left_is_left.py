"""Law 6: left is left, and an anode is an anode.

A one-sided montage shows on that side of every picture and image, in its own colour. Its mirror image gives the
mirrored result.

Pictures are read as a person reads them: by their pixels, their colour bars, their titles and their labels L and R.
The shared pair of electrodes has as strong a field on the right as on the left. So the side of an electrode and of a
signed map is judged on the job "field", and the side of a magnitude on the job "design", whose field is focal.
"""

import base64
import gzip
import shutil
from dataclasses import replace

import matplotlib.pyplot as plt
import nibabel
import numpy as np
import pytest
from every_job import CASES, HEADS, ONE_HEAD, Case
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.colors import to_rgb
from nibabel.affines import apply_affine
from scipy.spatial import KDTree
from support import run

import neurosea
from neurosea.figures.drawing import DRAWINGS, as_drawn
from neurosea.figures.head import turnable_data
from neurosea.figures.style import Labels
from neurosea.outputs import Page

LEFT, RIGHT = -1, 1  # the sign of x, in a head and in a picture
DPI = 50


def is_red(colours):
    return (colours[..., 0] - colours[..., 2] > 0.15) & (colours[..., 0] - colours[..., 1] > 0.12)


def is_blue(colours):
    return colours[..., 2] - colours[..., 0] > 0.15


def is_purple(colours):
    return (colours[..., 2] - colours[..., 1] > 0.15) & (colours[..., 0] > colours[..., 1])


class Picture:
    """One drawing of a run, rendered without the labels that would hide its colours."""

    def __init__(self, results, drawing):
        self.figure = replace(results, figures={"figure": Page(drawing)}).plot("figure")
        plt.close(self.figure)
        self.figure.set(dpi=DPI, layout_engine="none")
        self.views = [ax for ax in self.figure.axes if ax.get_title()]
        for ax in self.figure.axes:
            for artist in [*ax.texts, *(each for each in ax.artists if isinstance(each, Labels)), ax.xaxis, ax.yaxis]:
                artist.set_visible(False)
            if ax.get_legend():
                ax.get_legend().set_visible(False)
        canvas = FigureCanvasAgg(self.figure)
        canvas.draw()
        self.colours = np.asarray(canvas.buffer_rgba())[::-1, :, :3] / 255

    def pixels(self, ax):
        """The colours within the axes, (rows, columns, 3)."""
        left, bottom, right, top = np.rint(ax.bbox.extents).astype(int)
        return self.colours[bottom:top, left:right]

    def values(self, ax):
        """What the colour bar says of each pixel, as a share of its top; 0 where the pixel has none of its colours.

        Shading changes a colour's brightness, so colours are matched by the shares of red, green and blue.
        """
        bar = next(each for each in self.figure.axes[-1].collections if isinstance(each, QuadMesh))
        levels = np.linspace(bar.norm.vmin, bar.norm.vmax, 64)
        key, pixels = bar.to_rgba(levels)[:, :3], self.pixels(ax) + 1e-6
        misses, nearest = KDTree(key / key.sum(axis=1)[:, None]).query(pixels / pixels.sum(axis=2)[..., None])
        return np.where((misses < 0.02) & (np.ptp(pixels, axis=2) > 0.08), levels[nearest] / levels[-1], 0)


def across(ax, point, transform=None):
    """Where a point is drawn, from -1 at the left edge of the axes to 1 at their right edge."""
    x = (transform or ax.transData).transform(point)[0]
    return 2 * (x - ax.bbox.x0) / ax.bbox.width - 1


def middle_of(marked):
    """Where the marked pixels, (rows, columns), lie on average, on that same scale."""
    assert marked.any()
    return 2 * (np.nonzero(marked)[1].mean() + 0.5) / marked.shape[1] - 1


def lies_on(side, position):
    """Whether a position on that scale is clearly on this side of the middle."""
    return side * position > 0.05


def assert_views_show(side, marked):
    """Assert that pixels lie on this side of the head. `marked` has those of each view, by the view's title."""
    near, far = ("left", "right") if side == LEFT else ("right", "left")
    assert any(pixels.any() for pixels in marked.values())
    for title, pixels in marked.items():
        if title.startswith("from above") or (title.startswith("from the back") and pixels.any()):
            assert lies_on(side, middle_of(pixels)), title
        elif title.startswith("from the front") and pixels.any():  # face to face, the head's left is on our right
            assert lies_on(-side, middle_of(pixels)), title
        elif title == f"from the {near}":
            assert pixels.any(), title
        elif title == f"from the {far}":
            assert pixels.sum() <= marked.get(f"from the {near}", np.zeros(1)).sum() / 2, title


def assert_anode_and_cathode(picture, ax):
    """Assert that this view shows red on the head's left, and blue on its right."""
    title, red, blue = ax.get_title(), is_red(picture.pixels(ax)), is_blue(picture.pixels(ax))
    assert red.any() or blue.any()
    if title in ("from the left", "from the right"):
        # These views look down a little, so the far electrode may show over the top of the head.
        near, far = (red, blue) if title == "from the left" else (blue, red)
        assert near.any() and (not far.any() or middle_of(far.T) > middle_of(near.T)), title
    else:
        assert title.startswith(("from above", "from the front", "from the back"))
        assert_views_show(LEFT, {title: red})
        assert_views_show(RIGHT, {title: blue})


def labels_in(ax):
    """The point that each label of a mark stands for, by the label's first line."""
    return {text.get_text().partition("\n")[0]: text.xy for text in ax.texts if hasattr(text, "xy")}


def drawing_of(results, *choices):
    """The one of these drawings that the run has. A group has its own names for them."""
    (drawing,) = {page.drawing for page in results.figures.values()} & set(choices)
    return drawing


def in_heads(job, heads=HEADS):
    return pytest.mark.parametrize("case", [Case(job, head) for head in heads], ids=str)


@pytest.fixture
def results(finished):
    return neurosea.load_results(finished.folder)


# The drawings that the tests below read.
ELECTRODES = ("electrodes", "electrodes of the first")
STRENGTH = ("strength on the cortex", "strength in the first")
SLICES = ("slices", "mean slices")
JUDGED = {*ELECTRODES, *STRENGTH, *SLICES, "normal on the cortex", "cap", "shell", "shell and cells", "cells"}
JUDGED |= {f"{name} {where}" for name in ("recruitment", "polarisation") for where in ("on the cortex", "from above")}
JUDGED |= {"sites", "tissues", "edges", "surfaces", "registration"}


def test_every_drawing_of_a_head_is_judged():
    """Charts and pictures of one cell have no sides, and a study's maps are drawn by the functions of a job's."""
    without_sides = {"responses", "thresholds", "strength_duration", "spikes", "cell", "cell and thresholds"}
    without_sides.add("people")  # which are seen from the side
    without_sides |= {
        "placement areas",
        *(name for name in DRAWINGS if function_of(name).__module__.endswith("charts")),
    }
    assert DRAWINGS.keys() - without_sides - JUDGED == {"case maps", "case slices"}
    assert function_of("case maps") is function_of("shell") and function_of("case slices") is function_of("slices")


def function_of(drawing):
    draw = DRAWINGS[drawing].draw
    return getattr(draw, "func", draw)


@in_heads("field")
def test_the_scalp_has_a_red_anode_on_the_left_and_a_blue_cathode_on_the_right(case, results):
    picture, head = Picture(results, drawing_of(results, *ELECTRODES)), HEADS[case.head]
    assert len(picture.views) == 4
    for ax in picture.views:
        assert_anode_and_cathode(picture, ax)
    flat_map = picture.views[3]
    assert lies_on(LEFT, across(flat_map, labels_in(flat_map)[head.left]))
    assert lies_on(RIGHT, across(flat_map, labels_in(flat_map)[head.right]))
    (legend,) = picture.figure.legends
    keys = {text.get_text(): key for text, key in zip(legend.get_texts(), legend.legend_handles, strict=True)}
    assert is_red(np.array(keys["anode"].get_facecolor())) and is_blue(np.array(keys["cathode"].get_facecolor()))


@in_heads("field", ONE_HEAD)
def test_the_field_enters_the_cortex_on_the_left_under_a_red_outline(case, results):
    picture = Picture(results, "normal on the cortex")
    values = {ax.get_title(): picture.values(ax) for ax in picture.views if "inner side" not in ax.get_title()}
    assert {"from the left", "from the right", "from above, nose up"} <= values.keys()
    assert_views_show(LEFT, {title: shares > 0.5 for title, shares in values.items()})
    assert_views_show(RIGHT, {title: shares < -0.5 for title, shares in values.items()})
    above = next(ax for ax in picture.views if "above" in ax.get_title())
    outlines = {
        np.sign(across(above, line.get_xydata().mean(axis=0))): np.array(to_rgb(line.get_color()))
        for line in above.lines
        if line.get_linestyle() != "None"
    }
    assert is_red(outlines[LEFT]) and is_blue(outlines[RIGHT])


def assert_cortex_shows(side, results, drawing, least=0.5):
    """Assert that the values over this share of the colour bar lie on this side, in all four views."""
    picture, name = Picture(results, drawing), "left" if side == LEFT else "right"
    marked = {ax.get_title(): picture.values(ax) > least for ax in picture.views}
    assert {f"from the {name}", "from above, nose up"} <= marked.keys()
    assert_views_show(side, marked)
    for title, pixels in marked.items():
        if "inner side" in title:  # the made-up hemispheres are open shells, so their outer values show from within
            assert title == f"the {name} hemisphere's inner side" and pixels.any()


def assert_slices_show(side, results):
    """Assert that the strong field and the target's marks lie by this side's letter."""
    picture, letter = Picture(results, drawing_of(results, *SLICES)), "L" if side == LEFT else "R"
    sagittal, coronal, axial, _ = picture.views
    level = sagittal.get_title().removeprefix("sagittal, x = ").removesuffix(" mm")
    assert np.sign(float(level.replace("−", "-"))) == side
    for ax in (coronal, axial):
        letters = {text.get_text(): across(ax, text.get_position(), text.get_transform()) for text in ax.texts}
        # The flat map beside the slices has no letters, so they must agree with it.
        assert lies_on(LEFT, letters["L"]) and lies_on(RIGHT, letters["R"])
        values = picture.values(ax)
        assert lies_on(np.sign(letters[letter]), middle_of(values > values.max() / 2)), ax.get_title()
        marks = [line.get_xydata() for line in ax.lines]
        marks += [path.vertices for each in ax.collections if each.get_path_effects() for path in each.get_paths()]
        assert marks or not len(as_drawn(results).arrays["target_marks"])
        assert all(lies_on(side, across(ax, points.mean(axis=0))) for points in marks)


@pytest.mark.slow
@in_heads("design")
def test_a_focal_field_is_on_the_left_of_the_cortex(case, results):
    assert_cortex_shows(LEFT, results, drawing_of(results, *STRENGTH))


@in_heads("design")
def test_a_focal_field_is_by_the_letter_l_in_the_slices(case, results):
    assert_slices_show(LEFT, results)


@pytest.mark.parametrize("case", [Case("design population", "sphere"), Case("activate", "person")], ids=str)
def test_cells_fire_on_the_left_of_the_cortex(case, results):
    assert_cortex_shows(LEFT, results, "recruitment on the cortex", least=0.05)


@in_heads("activate", ["lead field"])
def test_cells_depolarise_on_the_left_of_the_cortex(case, inputs, tmp_path):
    run(*case.command(inputs), "--polarisation", "--out", tmp_path)
    assert_cortex_shows(LEFT, neurosea.load_results(tmp_path), "polarisation on the cortex")


@in_heads("polarise", ["sphere"])
@pytest.mark.parametrize("name", ["polarisation", "recruitment"])
def test_dots_from_above_are_strongest_on_the_left(case, name, results):
    if name == "recruitment":  # only earlier releases stored it for this drawing, so the polarisation stands in
        polarisation = results.arrays["polarisation"]
        results = replace(results, arrays=results.arrays | {name: np.maximum(polarisation / polarisation.max(), 0)})
    picture = Picture(results, f"{name} from above")
    assert lies_on(LEFT, middle_of(picture.values(picture.figure.axes[0]) > 0.5))


@in_heads("design cell-aware", ["sphere"])
def test_the_field_and_the_cells_that_fire_are_on_the_left_of_the_shell(case, results):
    picture = Picture(results, "shell and cells")
    assert lies_on(LEFT, middle_of(is_purple(picture.pixels(picture.views[2]))))
    picture = Picture(results, "shell")
    montage, field = picture.views
    assert lies_on(LEFT, across(montage, labels_in(montage)[HEADS[case.head].left]))
    assert lies_on(LEFT, middle_of(picture.values(field) > 0.7))


@in_heads("activate", ["person"])
def test_somata_that_fire_are_on_the_left_without_a_mesh(case, results):
    picture = Picture(results, "cells")
    for ax in picture.views[1:]:
        assert ax.get_xlabel() == "x (mm)" and lies_on(LEFT, middle_of(is_purple(picture.pixels(ax))))


@in_heads("design placed", ["sphere"])
def test_the_placing_sheet_has_a_red_anode_on_the_left(case, results):
    picture = Picture(results, "cap")
    discs, table = picture.figure.axes
    anode, cathode = sorted(results.rows, key=lambda row: -row["current_mA"])
    assert anode["current_mA"] > 0 > cathode["current_mA"] and anode["x_mm"] < 0 < cathode["x_mm"]
    assert discs.get_xlabel().endswith("to the right")
    assert "anodes in red, cathodes in blue" in " ".join(picture.figure.texts[0].get_text().split())
    for row, side, has_colour, sign in ((anode, LEFT, is_red, "+"), (cathode, RIGHT, is_blue, "−")):
        coloured = middle_of(has_colour(picture.pixels(discs)))
        assert lies_on(side, coloured)
        assert across(discs, labels_in(discs)[row["electrode"]]) == pytest.approx(coloured, abs=0.05)
        line = next(text.get_position()[1] for text in table.texts if text.get_text() == row["electrode"])
        _, current, *_ = (text.get_text() for text in table.texts if text.get_position()[1] == line)
        assert current.replace("-", "−").startswith(sign)


@in_heads("head", [""])
def test_a_new_head_has_its_left_sites_on_the_left(case, results):
    views = {ax.get_title(): ax for ax in Picture(results, "sites").views}
    for title, side, left, right in (
        ("from above", LEFT, "C3", "C4"),
        ("from above", LEFT, "F3", "F4"),
        ("from the front", RIGHT, "F3", "F4"),
        ("from behind", LEFT, "P3", "P4"),
        ("from below", RIGHT, "lpa", "rpa"),
    ):
        labels = labels_in(views[title])
        assert lies_on(side, across(views[title], labels[left]))
        assert lies_on(-side, across(views[title], labels[right]))
    assert {"T7", "T8"} & labels_in(views["from the left"]).keys() == {"T7"}
    assert {"T7", "T8"} & labels_in(views["from the right"]).keys() == {"T8"}


@pytest.mark.slow
@in_heads("head", [""])
@pytest.mark.parametrize("drawing", ["tissues", "edges", "surfaces", "registration"])
def test_a_scar_on_the_left_of_a_new_head_is_drawn_there(case, drawing, results):
    """The head is symmetric, so its slices get a black band at x = -30 mm."""
    arrays = {name: array.copy() for name, array in results.arrays.items()}
    in_scar = np.abs(arrays["slice_mm"][0] + 30) < 10
    arrays["slice_scan"] = np.where(in_scar, 0, np.full(arrays["slice_kinds"].shape, 255))
    if drawing == "tissues":
        arrays["slice_kinds"] = np.minimum(arrays["slice_scan"], 1)
    for axis in (1, 2):
        person = arrays[f"mni_own_{axis}"] = np.full(arrays[f"mni_own_{axis}"].shape, 2.2)
        person[np.abs(arrays["mni_affine"][0, 3] + arrays["mni_affine"][0, 0] * np.arange(len(person)) + 30) < 10] = 0
    picture = Picture(replace(results, arrays=arrays), drawing)
    views = [ax for ax in picture.views if ax.get_xlabel() == "x (mm), to the right"]
    assert len(views) >= 2
    for ax in views:
        assert lies_on(LEFT, middle_of(picture.pixels(ax)[2:-2, 2:-2].max(axis=2) < 0.1)), ax.get_title()


def unpacked(text, dtype):
    return np.frombuffer(gzip.decompress(base64.b64decode(text)), dtype)


def numbers(packed):
    """An array of the turnable view, unpacked as its script does."""
    whole = unpacked(packed["whole"], "<i2")
    return np.where(whole == -32768, np.nan, whole * packed["step"])


def assert_turnable_view_shows_the_left(results, is_focal):
    """Assert that the targets, the first montage's strongest anode and the peaks of its maps are on the left."""
    data = turnable_data(as_drawn(results))
    vertices = numbers(data["cortex"]["vertices"]).reshape(-1, 3)
    x, sides = vertices[:, 0] - data["centre"][0], unpacked(data["cortex"]["sides"], np.int8)
    if sides.any():
        assert (sides == np.sign(x))[np.abs(x) > 15].all()
    assert all(target[0] < data["centre"][0] for target in data["targets"])
    electrodes = data["montages"][0]["electrodes"]
    for electrode in electrodes:
        colour = np.array(to_rgb(electrode["colour"]))
        assert (colour[0] > colour[2]) == electrode["words"].startswith("+")
    anode = next(electrode for electrode in electrodes if electrode["words"].startswith("+"))  # the strongest
    assert anode["place"][0] < data["centre"][0] - 10
    assert numbers(anode["vertices"])[::3].mean() < data["centre"][0] - 10
    maps = {each["label"]: numbers(each["values"][0]) for each in data["maps"]}
    for label, values in maps.items():
        if np.nanmin(values) < 0:  # the inward field, or the polarisation
            assert x[np.nanargmax(values)] < 0, label
        elif is_focal:
            assert (x[values > np.nanmax(values) / 2] < 0).all(), label


def maps_in(folder):
    """Each NIfTI image, and each GIFTI image of the whole cortex, as its points in mm and its values, by file name."""
    maps = {}
    for path in folder.glob("*.nii.gz"):
        image = nibabel.load(path)
        values = image.get_fdata(dtype=np.float32)
        voxels = np.nonzero(values.any(axis=3) if values.ndim == 4 else values)
        maps[path.name] = apply_affine(image.affine, np.transpose(voxels)), values[voxels]
    for path in folder.glob("*.func.gii"):
        if path.suffixes[0] not in (".L", ".R"):
            values = np.transpose([array.data for array in nibabel.load(path).darrays]).squeeze()
            maps[path.name] = nibabel.load(folder / "cortex.surf.gii").darrays[0].data, values
    return maps


def assert_images_show(side, folder, is_focal):
    """Assert that the field enters on this side, and if it is focal, that its magnitude peaks there. Count the maps."""
    judged = 0
    for name, (points, values) in maps_in(folder).items():
        if values.ndim == 2:  # a vector, of which the part toward the brain's middle counts
            inward = points.mean(axis=0) - points
            values = np.sum(values * inward, axis=1) / np.linalg.norm(inward, axis=1)
        elif name.startswith("threshold"):  # which is lowest under the anode
            values = -values
        elif not (name.startswith("field_normal") or (name.startswith("field_magnitude") and is_focal)):
            continue
        assert side * points[np.nanargmax(values), 0] > 10, name
        judged += 1
    return judged


@pytest.mark.parametrize("case", [case for case in CASES if case.head], ids=str)
def test_the_turnable_view_and_the_images_have_the_anode_and_its_field_on_the_left(case, finished, results):
    is_focal = case.job == "design"
    assert_turnable_view_shows_the_left(results, is_focal)
    judged = assert_images_show(LEFT, finished.folder, is_focal)
    if is_focal and case.head != "sphere":  # the sphere has no images
        assert judged >= 2


@pytest.mark.parametrize("case", [Case("field", "person"), Case("activate population", "person")], ids=str)
def test_a_hemisphere_s_images_hold_that_hemisphere(case, finished):
    maps = {name: found for name, found in maps_in(finished.folder).items() if name.endswith(".gii")}
    assert maps
    for letter, side, structure in (("L", LEFT, "CortexLeft"), ("R", RIGHT, "CortexRight")):
        surface = nibabel.load(finished.folder / f"cortex.{letter}.surf.gii")
        vertices = surface.darrays[0].data
        assert surface.meta["AnatomicalStructurePrimary"] == structure and side * vertices[:, 0].mean() > 20
        off_midline = np.abs(vertices[:, 0]) > 15  # as the halves share the vertices along their cut
        for name, (points, values) in maps.items():
            half = nibabel.load(finished.folder / name.replace(".func", f".{letter}.func"))
            expected = values[KDTree(points).query(vertices[off_midline])[1]]
            assert half.meta["AnatomicalStructurePrimary"] == structure
            np.testing.assert_array_equal(half.darrays[0].data[off_midline], expected)


@in_heads("head", [""])
def test_a_new_head_s_surfaces_lie_on_their_own_sides(case, finished):
    for prefix, side, structure in (("lh", LEFT, "CortexLeft"), ("rh", RIGHT, "CortexRight")):
        for sheet in ("pial", "white"):
            surface = nibabel.load(finished.folder / f"surfaces/{prefix}.{sheet}.gii")
            assert surface.meta["AnatomicalStructurePrimary"] == structure
            assert side * surface.darrays[0].data[:, 0].mean() > 20


@pytest.mark.slow
@in_heads("design", ONE_HEAD)
def test_the_mirrored_target_gives_the_mirrored_design(case, results, inputs, tmp_path):
    head = HEADS[case.head]
    run(*(head.right if word == head.left else word for word in case.command(inputs)), "--out", tmp_path)
    mirrored = neurosea.load_results(tmp_path)
    misses, opposite = KDTree(mirrored.arrays["electrodes"]).query(results.arrays["electrodes"] * (-1, 1, 1))
    assert misses.max() < 1
    # The made-up heads' cortex is coarse and not symmetric, so their two targets miss each other's image by 2 to 4 mm.
    share = 0.01 if case.head == "sphere" else 0.15
    currents = results.arrays["currents"][0]
    np.testing.assert_allclose(mirrored.arrays["currents"][0][opposite], currents, atol=share * currents.max())
    if case.head == "person":  # which has two hemispheres, and images of every kind
        assert_cortex_shows(RIGHT, mirrored, "strength on the cortex")
        assert_slices_show(RIGHT, mirrored)
        assert assert_images_show(RIGHT, tmp_path, is_focal=True) >= 2


@pytest.mark.slow
@in_heads("design", ["person"])
def test_a_head_that_is_stored_from_right_to_left_keeps_its_sides(case, inputs, tmp_path):
    head = shutil.copytree(inputs / "one", tmp_path / "head")
    nibabel.load(inputs / "one/tissues.nii.gz").slicer[::-1].to_filename(head / "tissues.nii.gz")
    run(*(head if word == inputs / "one" else word for word in case.command(inputs)), "--out", tmp_path / "run")
    assert assert_images_show(LEFT, tmp_path / "run", is_focal=True) >= 2
    assert_slices_show(LEFT, neurosea.load_results(tmp_path / "run"))
