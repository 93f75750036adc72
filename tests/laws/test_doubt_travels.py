"""Law 9: a doubt about a head or a dose is said by every result that rests on it, before the routine notes."""

import json
import shutil
from dataclasses import replace
from html import unescape

import nibabel
import numpy as np
import pytest
from every_job import DOUBT, HEADS, Case, briefly, every_case
from support import DATA, run

import neurosea
from benchmarks.voxels import voxelised_sphere
from mrihead.warps import voxel_centres
from neurosea.notes import DOSE_WARNING
from neurosea.report.methods import methods_of
from neurosea.report.summary import DOSE_IN_FIGURES, DOUBTS_IN_FIGURES


@every_case
def test_a_current_that_fires_cells_comes_with_the_warning_and_no_other_does(case, finished):
    results, page = neurosea.load_results(finished.folder), unescape((finished.folder / "report.html").read_text())
    said = [finished.printed.count(DOSE_WARNING), page.count(DOSE_WARNING), results.notes.count(DOSE_WARNING)]
    assert said == [int(case.fires_cells)] * 3
    in_methods = "titrated from below" in methods_of(results).paragraph
    assert in_methods == (case.fires_cells and case.job != "study")
    if case.fires_cells:
        assert results.notes[0] == DOSE_WARNING and DOSE_WARNING in page.partition('class="notes"')[0]
        before = str(results).partition(DOSE_WARNING)[0].strip()
        just_before = before.rpartition("\n\n" if "\n\n" in before else "\n")[2]  # a table, or else a line
        assert "mA" in just_before if "mA" in str(results) else just_before == before


def test_the_warning_says_which_way_the_model_errs():
    assert "People need less" in DOSE_WARNING and "from below" in DOSE_WARNING
    with pytest.warns(UserWarning, match="People need less"):
        neurosea.design("sphere", neurosea.Target("E10", field=60), neurosea.Limits(300, 900), "lcmv-e")


@pytest.mark.parametrize("name", ["release_1d440af/design", "release_1d440af/study", "release_6d2ef63/population"])
def test_runs_of_earlier_releases_get_it(name):
    assert str(neurosea.load_results(DATA / name)).count(DOSE_WARNING) == 1


@pytest.mark.parametrize(
    ("case", "figure"),
    [
        (Case("activate population", "person"), "curve"),
        (Case("design population", "group"), "heads"),
        (Case("design placed", "sphere"), "cap"),
    ],
    ids=str,
)
def test_figures_that_give_such_a_current_have_it_too(case, figure, finished):
    def has_warning(results):
        return any(DOSE_IN_FIGURES in text.get_text().replace("\n", " ") for text in results.plot(figure).texts)

    results = neurosea.load_results(finished.folder)
    assert has_warning(results) == case.fires_cells
    if not case.fires_cells:
        assert has_warning(replace(results, settings=results.settings | {"method": "population"}))


def assert_is_said_first(doubt, folder, printed):
    """On the terminal before any table, on the page before any figure, and in the notes before the routine ones."""
    results, page = neurosea.load_results(folder), unescape((folder / "report.html").read_text())
    assert doubt in printed and doubt in str(results).partition("\n\n")[0]
    assert doubt in page.partition('class="first"')[0] and page.count(doubt) == 1
    before = results.notes[: next(k for k, each in enumerate(results.notes) if doubt in each)]
    assert all(each == DOSE_WARNING or "The head's verdict" in each for each in before)


@every_case
def test_a_verdict_that_is_not_good_is_repeated_and_no_other_is(case, finished):
    results = neurosea.load_results(finished.folder)
    if case.job == "head":
        assert_is_said_first('"check". Its voxels were coarse', finished.folder, finished.printed)
    elif case.job == "head of a data set":
        assert '1 "check" and 1 "unfit"' in str(results).partition("\n")[0]
    elif case.head and "one/" in HEADS[case.head].flags:
        whose = "one: " if case.head == "group" else ""
        assert_is_said_first(f'{whose}The head\'s verdict is "check". {DOUBT}', finished.folder, finished.printed)
        assert '"check"' in methods_of(results).paragraph and "MultiAxial" in methods_of(results).paragraph
        assert [row["verdict"] for row in results.tables.get("heads", ())][:1] == ["check"] * (case.head == "group")
    else:
        assert "verdict" not in finished.printed + (finished.folder / "report.html").read_text()


@pytest.mark.parametrize("case", [Case("field", "person"), Case("field", "sphere")], ids=str)
def test_so_do_the_figures(case, finished):
    figure = neurosea.load_results(finished.folder).plot("field")
    lines = [text for text in figure.texts if " ".join(text.get_text().split()) == DOUBTS_IN_FIGURES]
    assert len(lines) == (case.head == "person")
    others = [part.get_tightbbox() for part in (*figure.axes, *figure.legends)]
    assert not any(line.get_window_extent().overlaps(box) for line in lines for box in others)


@pytest.mark.slow
def test_so_does_a_study_in_such_a_head(inputs, tmp_path, capsys):
    run("mri", "--quick", "--head", inputs / "one", "--cap", "10-20", "--voxel", 8, "--out", tmp_path, "--quiet")
    assert_is_said_first(DOUBT, tmp_path, capsys.readouterr().out)


def test_a_head_of_an_earlier_release_repeats_what_its_run_had_flagged(tmp_path):
    folder = shutil.copytree(DATA / "head_folder_1", tmp_path / "old")
    assert "verdict" not in " ".join(neurosea.open_head(folder).notes)
    flagged = "The grey matter is 300 cm³, where 450 to 1150 is plausible for an adult."
    (folder / "run.json").write_text(json.dumps({"notes": ["The tissues are from the MultiAxial network.", flagged]}))
    verdict, unchecked, *_ = neurosea.open_head(folder).notes
    assert verdict == f'The head\'s verdict is "check". {flagged}' and "an earlier release's" in unchecked


@pytest.fixture(scope="module")
def with_a_hole(tmp_path_factory):
    """The sphere with a hole in its skull under E10, on the left."""
    ball, folder = voxelised_sphere(2), tmp_path_factory.mktemp("hole")
    axis = neurosea.open_head().electrodes["E10"] / 92
    centres = voxel_centres(ball.labels.shape, ball.affine)
    is_hole = (np.linalg.norm(np.cross(centres, axis), axis=-1) < 6) & (centres @ axis > 0) & (ball.labels == 4)
    for name, labels in (("hole", np.where(is_hole, 5, ball.labels)), ("whole", ball.labels)):
        nibabel.Nifti1Image(labels.astype(np.uint8), ball.affine).to_filename(folder / f"{name}.nii")
    return folder


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("field --currents E10=1,E12=-1", "The largest field, "),
        ("compare E12=1,E13=-1 E10=1,E12=-1", "The largest field of E10=1,E12=-1, "),
        ("activate --currents E10=1,E12=-1 --population L5", "The largest field, "),
        (
            "design --target E10 --method max-intensity --i-safe 1 --i-total 1 --using E10,E12,E13",
            "The largest field, ",
        ),
        ("field --currents E10=1,E12=-1 --head whole.nii", "hole.nii: The largest field, "),
    ],
)
def test_a_peak_at_a_hole_in_the_skull_is_named(command, words, with_a_hole, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(with_a_hole)
    with briefly():
        run(*command.split(), "--head", "hole.nii", "--cap", "grid21", "--voxel", 6, "--out", tmp_path, "--quiet")
    results = neurosea.load_results(tmp_path)
    (doubt,) = [each for each in results.notes if "lies at a hole in the skull" in each]
    assert doubt.startswith(words) and "lay at a hole" in methods_of(results).paragraph
    assert_is_said_first(doubt, tmp_path, capsys.readouterr().out)
