"""The shape of the code."""

import ast
import graphlib
import importlib
import re
import subprocess
import sys

import pytest
import surface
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


# Inside neurosea, each of these may import only from itself and from those before it.
ORDER = """installation notes formatting settings request outputs io.writing io.tables cluster workers electrodes heads
    regions cells evaluate methods io person report figures results jobs""".split()  # noqa: SIM905


def without_type_checking(tree):
    """The tree without the imports that are only for annotations."""
    body = [node for node in tree.body if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING")]
    return ast.Module(body, [])


def imports_in_neurosea(with_types=True):
    """What each module imports of the others, wherever in it: in functions too."""
    trees = {path[:-3].replace("/", ".").removesuffix(".__init__"): tree for path, tree in modules("neurosea").items()}
    del trees["neurosea"]  # it only lists the public names
    found = {}
    for module, whole in trees.items():
        tree = whole if with_types else without_type_checking(whole)
        found[module] = {name for name in imported(tree) if name.split(".")[0] == "neurosea"}
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and (
                own := {f"{node.module}.{n.name}" for n in node.names} & trees.keys()
            ):
                found[module] = found[module] - {node.module} | own
    return found


def layer_of(module):
    name = module.removeprefix("neurosea.")
    return ORDER.index(name if name in ORDER else name.split(".")[0])


def test_neurosea_imports_in_order():
    imports = imports_in_neurosea()
    assert {ORDER[layer_of(module)] for module in imports} == set(ORDER)
    for module, names in imports.items():
        assert not {name for name in names if layer_of(name) > layer_of(module)}, module


def test_neurosea_has_no_circle_of_imports():
    imports = imports_in_neurosea(with_types=False)
    assert "neurosea.heads.parts" in imports["neurosea.heads.head"]
    graphlib.TopologicalSorter(imports).prepare()  # raises CycleError


def test_the_studies_design_with_the_methods_of_design():
    trees = modules("experiments/running")
    for study in ("held_out",):
        imports = [
            node for node in ast.walk(trees[f"experiments/running/{study}.py"]) if isinstance(node, ast.ImportFrom)
        ]
        from_solvers = {alias.name for node in imports if node.module.startswith("montage") for alias in node.names}
        assert from_solvers <= {"InfeasibleError"}, study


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
    asking = re.compile(r"isinstance\([^()]*(Sphere|Sampled|Voxel|Imported)(Anatomy|Forward)|[=!]= '(sphere|mni152)'")
    for path, tree in (modules("neurosea") | modules("experiments")).items():
        if not path.startswith("neurosea/heads/"):
            assert not asking.search(ast.unparse(tree)), path
        if re.match("neurosea/(jobs|cells|evaluate|methods/(?!placing)|regions)", path):
            assert not {
                name for name in imported(tree) if re.search("heads.(sph|sam|vox|imp)|(sphere|mri)head", name)
            }, path


@pytest.mark.parametrize("name", ["neurons", "montage"])
def test_a_users_module_that_hides_ours_is_named(name, tmp_path):
    (tmp_path / f"{name}.py").write_text("")
    ended = subprocess.run([sys.executable, "-c", "import neurosea"], cwd=tmp_path, capture_output=True, text=True)
    assert f"{name}.py hides neurosea's own package" in ended.stderr


def all_source():
    return {path: tree for package in (*MAY_IMPORT, "neurosea_common") for path, tree in modules(package).items()}


def test_there_are_few_modules():
    assert len(all_source()) < 200


# Names with an underscore that other programs chose: of named tuples, of os, NEURON's pointers and IPython's hooks.
OTHERS_NAMES = re.compile(r"_(replace|asdict|fields|field_defaults|exit|ref_\w+|repr_\w+_)$|__\w+__$")


def underscored_uses(node, in_class=False):
    """Each attribute with an underscore under a node, and whether it is used inside a class."""
    if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not OTHERS_NAMES.match(node.attr):
        yield node, in_class
    for child in ast.iter_child_nodes(node):
        yield from underscored_uses(child, in_class or isinstance(node, ast.ClassDef))


def members_of_classes(trees):
    """The names of these modules' classes' methods and fields, and of what they store on `self`."""
    names = set()
    for cls in (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        names |= {node.name for node in cls.body if isinstance(node, ast.FunctionDef)}
        stored = [node for node in ast.walk(cls) if isinstance(getattr(node, "ctx", None), ast.Store)]
        names |= {getattr(node, "attr", None) or getattr(node, "id", None) for node in stored}
    return names


@pytest.mark.parametrize("package", [*sorted(MAY_IMPORT), "neurosea_common"])
def test_what_has_an_underscore_is_used_only_by_its_packages_own_classes(package):
    trees, wrong = modules(package), []
    own = members_of_classes(trees.values())
    for path, tree in trees.items():
        uses = underscored_uses(tree)
        wrong += [f"{path}: {ast.unparse(node)}" for node, in_class in uses if not (in_class and node.attr in own)]
        imports = (node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom))
        wrong += [f"{path}: {alias.name}" for node in imports for alias in node.names if re.match("_[^_]", alias.name)]
    assert not wrong


def type_names(tree):
    """The names of a module's classes and of its aliases of types, which are in camel case."""
    names = [node.name for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    for node in (node for node in tree.body if isinstance(node, ast.Assign | ast.AnnAssign)):
        name = ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target)
        if re.fullmatch(r"_?[A-Z][a-z]\w*", name) and "TypeVar(" not in ast.unparse(node):
            names.append(name)
    return names


def test_no_internal_type_name_is_defined_twice():
    """Released names cannot change, so two packages may offer the same one. No other type may have it."""
    packages = surface.PACKAGES.split()
    offered = {
        (package.split(".")[0], name) for package in packages for name in importlib.import_module(package).__all__
    }
    homes = {}
    for path, tree in all_source().items():
        for name in type_names(tree):
            homes.setdefault(name.lstrip("_"), []).append(path)
    assert homes["Head"] and homes["Row"]
    for name, paths in homes.items():
        owners = [path.split("/")[0] for path in paths]
        are_all_public = len(set(owners)) == len(owners) and all((owner, name) in offered for owner in owners)
        assert len(paths) == 1 or are_all_public, (name, paths)
