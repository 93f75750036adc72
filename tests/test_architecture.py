"""The shape of the code."""

import ast
import re
import subprocess
import sys

import pytest
from support import ROOT

LIBRARIES = {"spherehead", "mrihead", "montage", "neurons"}
MAY_IMPORT = {name: set() for name in LIBRARIES} | {"neurosea": LIBRARIES, "experiments": LIBRARIES | {"neurosea"}}


def modules(package):
    return {path.relative_to(ROOT).as_posix(): ast.parse(path.read_text()) for path in (ROOT / package).rglob("*.py")}


def imported(tree):
    names = {alias.name for node in ast.walk(tree) if isinstance(node, ast.Import) for alias in node.names}
    return names | {node.module for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)}


@pytest.mark.parametrize("package", sorted(MAY_IMPORT))
def test_imports_go_one_way(package):
    for path, tree in modules(package).items():
        ours = {name.split(".")[0] for name in imported(tree)} & MAY_IMPORT.keys()
        assert ours <= MAY_IMPORT[package] | {package}, path


def below_the_command_line():
    found = {path: tree for package in (*LIBRARIES, "neurosea") for path, tree in modules(package).items()}
    return found | modules("experiments/running")


def test_settings_are_typed():
    for path, tree in below_the_command_line().items():
        assert "argparse" not in imported(tree), path
        for argument in (node for node in ast.walk(tree) if isinstance(node, ast.arg) and node.annotation):
            if ast.unparse(argument.annotation) == "Any":
                assert path.split("/")[0] in LIBRARIES and not re.search("option|setting|flag", argument.arg), path


def test_only_the_heads_know_their_kinds():
    asking = re.compile(r"isinstance\([^()]*(Sphere|Sampled|Voxel|Imported)Head|[=!]= '(sphere|mni152)'")
    for path, tree in (modules("neurosea") | modules("experiments")).items():
        if not path.startswith("neurosea/heads/"):
            assert not asking.search(ast.unparse(tree)), path
        if path.startswith(("neurosea/jobs/", "neurosea/cells/")):
            assert not {name for name in imported(tree) if re.search("heads.(sph|sam|vox|imp)|head$", name)}, path


@pytest.mark.parametrize("name", ["neurons", "montage"])
def test_a_users_module_that_hides_ours_is_named(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("")
    ended = subprocess.run([sys.executable, "-c", "import neurosea"], cwd=tmp_path, capture_output=True, text=True)
    assert f"{name}.py hides neurosea's own package" in ended.stderr
