"""The manual's examples run, and it names every option and public name."""

import dataclasses
import re
import shlex
from pathlib import Path

import pytest
from launching import run_python

import randres_hpc
from randres_hpc.case.file import load_case
from randres_hpc.cli.main import COMMANDS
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
    assert discounted.spectrum.growth_rate[0] == pytest.approx(0.125, abs=0.02)


def test_the_reference_examples(tmp_path):
    (tmp_path / "jet.toml").write_text(*blocks("reference.md", "toml"))
    assert len(load_case(tmp_path / "jet.toml").settings.omegas) == 10
    finished = run_python("-W", "error::UserWarning", "-c", *blocks("reference.md", "python"), ranks=2, cwd=tmp_path)
    assert finished.returncode == 0, finished.stderr


def test_the_reference_is_complete():
    options = [field.name for part in (Settings, Inputs) for field in dataclasses.fields(part)]
    names = [*options, *COMMANDS, *randres_hpc.__all__]
    assert [name for name in names if not re.search(rf"`{name}\b", page("reference.md"))] == []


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
