"""The public interface is a promise: nothing joins it or leaves it by accident.

After a deliberate addition, update the list with
`python tests/test_public_names.py > tests/data/public-names.txt`.
"""

import argparse
import ast
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import wfbridge as wf
from common import DATA
from wfbridge._cli import fit, sample, simulate, sweep

# Users get these, and never make them, so their constructors are no part of the promise.
RETURNED = (wf.Distribution, wf.FirstPassage, wf.Fit, wf.Information)


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def members(cls):
    for name in sorted({*dir(cls), *getattr(cls, "__dataclass_fields__", ())}):
        if not name.startswith("_"):
            value = getattr(cls, name, None)
            yield f"{cls.__name__}.{name}{signature(value) if inspect.isroutine(value) else ''}"


def public_names():
    for name in wf.__all__:
        value = getattr(wf, name)
        if inspect.ismodule(value):
            yield from (f"{name}.{f}{signature(getattr(value, f))}" for f in value.__all__)
        else:
            yield name if value in RETURNED else name + signature(value)
            yield from members(value)
    for command in (fit, sample, simulate, sweep):
        parser = argparse.ArgumentParser(add_help=False)
        command.add_arguments(parser)
        flags = sorted(flag for action in parser._actions for flag in action.option_strings)
        yield f"wfbridge {command.__name__.rpartition('.')[2]} {' '.join(flags)}"
    header = (Path(wf.capi.get_include()) / "wfbridge.h").read_text()
    header = " ".join(re.sub(r"/\*.*?\*/", "", header, flags=re.DOTALL).split())
    yield from re.findall(r"WFB_\w+ = \d+|wfb_\w+\([^)]*\)", header)


def test_the_public_names_and_signatures_are_the_listed_ones():
    assert list(public_names()) == (DATA / "public-names.txt").read_text().splitlines()


def parts(line):
    """A name, and the arguments or flags that follow it."""
    if line.startswith("wfbridge "):
        return " ".join(line.split()[:2]), line.split()[2:]
    name, _, arguments = line.partition("(")
    return name, arguments.removesuffix(")").split(", ") if arguments else []


@pytest.mark.parametrize("released", sorted(DATA.glob("released-names-*")), ids=lambda p: p.stem)
def test_all_that_was_released_is_still_there(released):
    """Each release has its list. Arguments may only be added, at the end."""
    now = dict(map(parts, public_names()))
    for name, arguments in map(parts, released.read_text().splitlines()):
        if name.startswith("wfbridge "):
            assert set(arguments) <= set(now[name]), name
        elif name.startswith("wfb_"):
            assert now[name] == arguments
        else:
            positional = arguments[: arguments.index("*")] if "*" in arguments else arguments
            assert now[name][: len(positional)] == positional or arguments == [""], name
            optional = {
                argument.partition("=")[0] for argument in now[name]
            }  # it may gain a default
            assert set(arguments) - {""} <= {*now[name], *optional}, name


def annotations():
    """Of what each public function, method, property and field gives, as the source spells them."""
    for value in (getattr(wf, name) for name in wf.__all__):
        names = value.__all__ if inspect.ismodule(value) else dir(value)
        for member in (getattr(value, name) for name in names if not name.startswith("_")):
            function = getattr(member, "fget", member)
            if inspect.isroutine(function):
                yield str(function.__annotations__["return"])
        for name, field in getattr(value, "__dataclass_fields__", {}).items():
            if not name.startswith("_"):
                yield str(field.type)


def test_every_class_of_ours_that_a_call_gives_is_exported():
    sources = [file.read_text("utf-8") for file in Path(wf.__file__).parent.rglob("*.py")]
    ours = {name for source in sources for name in re.findall(r"^class (\w+)", source, re.M)}
    given = ours & {word for text in annotations() for word in re.findall(r"\w+", text)}
    assert {cls.__name__ for cls in RETURNED} <= given <= set(wf.__all__)


def test_results_are_instances_of_the_exported_classes():
    diffusion, series = wf.Diffusion(mutation=1), wf.TimeSeries([0, 0.1], 10, [2, 6])
    bridge = wf.Diffusion().bridge(0.2, 0.3, 0.1)
    for law in (diffusion.stationary(), bridge.marginal(0.05), bridge.maximum()):
        assert isinstance(law, wf.Distribution)
        assert repr(law).startswith("<Distribution on")
    assert type(diffusion.first_passage(0.1, 0.2)) is wf.FirstPassage
    assert type(series.fit()) is wf.Fit
    design = wf.TimeSeries.information(wf.Diffusion(), [0, 0.1], 10, initial=0.5, replicates=20)
    assert type(design) is wf.Information


def test_type_checkers_see_each_lazy_name_where_it_lives():
    tree = ast.parse(Path(wf.__file__).read_text("utf-8"))
    [checking] = [node for node in tree.body if isinstance(node, ast.If)]
    imports = [node for node in checking.body if isinstance(node, ast.ImportFrom)]
    homes = {alias.name: node.module for node in imports for alias in node.names}
    assert homes == {name: wf._HOMES.get(name) for name in wf.__all__}


def test_every_other_module_is_private():
    entries = Path(wf.__file__).parent.glob("[a-z]*.py")
    assert {entry.stem for entry in entries} <= set(wf.__all__)


def test_sampling_loads_neither_scipy_nor_matplotlib():
    code = (
        "import sys, wfbridge as w; w.Diffusion(5).bridge(0, 1, 1).sample(1); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "wfbridge._engine" in loaded
    assert not {"scipy", "matplotlib"} & set(loaded)


# From the top down. A module imports only from its own layer and those below, in any function.
LAYERS = [
    "__init__ __main__ _cli capi",
    "_sweeps _timeseries",
    "_model.population _model.demes _model.size_files _model.demography _model.graphs",
    "_diffusion kingman neutral",
    "_bridge",
    "_paper.samplers",
    "_laws",
    "_paper",
    "_results",
    "_engine",
    "_model",
    "_tables _seeds _arrays _checks _extras _kept _files _processes _system _core",
    "_cgroups _compression _signals",
]


def depth(parts):
    """Of the most specific entry that holds this module."""
    depths = {name: i for i, layer in enumerate(LAYERS) for name in layer.split()}
    return depths.get(".".join(parts[:2]), depths[parts[0]])


def test_imports_run_one_way():
    package = Path(wf.__file__).parent
    for file in package.rglob("*.py"):
        place = file.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = [*place[: -node.level], *(node.module.split(".") if node.module else [])]
                for alias in node.names:
                    assert depth([*base, alias.name]) >= depth(place), (file, base, alias.name)


if __name__ == "__main__":
    print(*public_names(), sep="\n")
