"""The gallery has every example, and its script repeats one. No time is asserted."""

import re
from pathlib import Path

import pytest
from launching import run_python
from PIL import Image

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")


def test_every_example_has_its_entry():
    examples = sorted(path.stem for path in (ROOT / "randres_hpc/cases").glob("*.toml"))
    assert sorted(re.findall(r"^### (.*)", PAGE, re.MULTILINE)) == examples
    assert [name for name in examples if f"cases/{name}.toml)" not in PAGE] == []


def test_the_script_gives_the_number_the_picture_and_one_time(tmp_path):
    untimed = re.sub(r"\(\d+ s\)", "(0 s)", PAGE)
    (tmp_path / "gallery.md").write_text(untimed, encoding="utf-8")
    options = ["--ranks", 1, "--draw", "--write-times", "--docs", tmp_path]
    finished = run_python(ROOT / "benchmarks/gallery.py", "turbulent-channel", "jet", *options)
    assert finished.returncode == 0, finished.stderr
    assert float(re.search(r"σ₁ = (\S+)", finished.stdout)[1]) == pytest.approx(1.038562, rel=1e-5)  # a spectral code's
    assert "left out: it needs --jet" in finished.stdout
    assert Image.open(tmp_path / "images/gallery/turbulent-channel.png").width > 1000
    timed = (tmp_path / "gallery.md").read_text(encoding="utf-8")
    (changed,) = set(timed.splitlines()) - set(untimed.splitlines())
    assert re.fullmatch(r"`randres run turbulent-channel.toml` \([1-9]\d* s\)\.", changed)
