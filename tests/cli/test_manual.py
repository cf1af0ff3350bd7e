"""The manual's examples run, and it names every option and public name."""

import dataclasses
import inspect
import pydoc
import re
import shlex
import typing
from pathlib import Path

import pytest
from launching import run_python

import randres_hpc
from randres_hpc.case.file import load_case
from randres_hpc.case.parametric import Parametric
from randres_hpc.cli.main import COMMANDS
from randres_hpc.flow.route import ContinuationCase
from randres_hpc.flow.settings import FlowCase
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.inputs import Inputs

ROOT = Path(__file__).parents[2]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_tutorial(randres, tmp_path):
    warned = []
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        finished = randres(*shlex.split(line)[1:], cwd=tmp_path)
        assert finished.returncode == 0, f"{line}\n{finished.stderr}"
        warned += [line.split()[-1]] * finished.stderr.count("the flow is unstable")
    assert warned == ["unstable"]
    assert run_python("-c", *blocks("tutorial.md", "python"), cwd=tmp_path).returncode == 0
    assert (tmp_path / "shedding.png").exists()

    wake, discounted = (randres_hpc.read_results(tmp_path / name) for name in ("wake", "discounted"))
    assert len(wake) == 6
    assert wake.at(0.75).gain[0] > 10 * wake.at(0.75).gain[1]
    assert wake.at(0.75).grid_error[0] == pytest.approx(0.2, abs=0.02)
    assert discounted.spectrum.growth_rate[0] == pytest.approx(0.125, abs=0.02)


def test_the_reference_examples(tmp_path):
    (tmp_path / "jet.toml").write_text(*blocks("reference.md", "toml"))
    assert len(load_case(tmp_path / "jet.toml").settings.omegas) == 10
    finished = run_python("-W", "error::UserWarning", "-c", *blocks("reference.md", "python"), ranks=2, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr


def test_the_reference_names_every_command_and_public_name():
    names = [*COMMANDS, *randres_hpc.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", page("reference.md"))] == []


def choices(hint):
    if typing.get_origin(hint) is typing.Literal:
        return list(typing.get_args(hint))
    return [choice for part in typing.get_args(hint) for choice in choices(part)]


@pytest.mark.parametrize("table", [Settings, Inputs])
def test_the_reference_has_each_settings_default_and_choices(table):
    rows = [line.split("|")[1:-1] for line in page("reference.md").splitlines() if line.startswith("| `")]
    for field in dataclasses.fields(table):
        (row,) = [row for row in rows if f"`{field.name}`" in row[0] and len(row) == 3]
        if field.default is not None:
            default = f"{field.default:g}" if isinstance(field.default, float) else str(field.default).lower()
            assert default in re.findall(r"[\w.-]+", row[1]), field.name
        for choice in choices(typing.get_type_hints(table)[field.name]):
            assert f"`{choice}`" in "".join(row), field.name


def case_keys(hint):
    """The names of the settings in a table of a case, and in the tables within it."""
    for part in typing.get_args(hint):
        yield from case_keys(part)
    if dataclasses.is_dataclass(hint):
        for field in dataclasses.fields(hint):
            if "help" in field.metadata and not field.metadata["gathers"]:
                yield field.name
                yield from case_keys(typing.get_type_hints(hint)[field.name])


def test_the_manual_names_every_case_key():
    pages = "".join(path.read_text(encoding="utf-8") for path in ROOT.glob("docs/*.md"))
    code = " ".join(text for _, text in re.findall(r"(`+)(.*?)\1", pages, re.DOTALL))
    keys = {key for table in (FlowCase, ContinuationCase, Parametric) for key in case_keys(table)}
    assert {"reynolds", "wall_spacing", "pitchfork"} <= keys
    assert keys - set(re.findall(r"\w+", code)) == set()


def public_callables():
    for name in randres_hpc.__all__:
        public = getattr(randres_hpc, name)
        if inspect.isclass(public) and issubclass(public, Exception):
            continue
        yield name, public
        for method_name, method in inspect.getmembers(public, inspect.isfunction):
            if not method_name.startswith("_") and method.__module__.startswith("randres_hpc"):
                yield f"{name}.{method_name}", method


def test_help_explains_every_parameter():
    unexplained = []
    for name, public in public_callables():
        listed = re.findall(r"^([\w, ]+): \S", inspect.getdoc(public) or "", re.MULTILINE)
        explained = {"self", *", ".join(listed).split(", ")}
        unexplained += [f"{name}({each})" for each in inspect.signature(public).parameters if each not in explained]
    assert unexplained == []


def test_help_lists_the_keywords():
    shown = pydoc.render_doc(randres_hpc.run_case)
    assert "modes: singular triplets" in shown
    assert [field.name for field in dataclasses.fields(Settings) if f" {field.name}: " not in shown] == []


def test_links_lead_somewhere():
    broken = []
    for source in (ROOT / "README.md", *ROOT.glob("*/README.md"), *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", source.read_text(encoding="utf-8")):
            target = source.parent / name if name else source
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor and target.exists() else []
            anchors = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append(f"{source.name}: {name}#{anchor}")
    assert broken == []
