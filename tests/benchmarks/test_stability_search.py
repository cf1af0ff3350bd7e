"""A part of the collection of operators: the search must find what the record has, and raise no false alarm."""

from pathlib import Path

from launching import run_python

ROOT = Path(__file__).parents[2]


def test_the_search_finds_what_is_recorded(monkeypatch):
    monkeypatch.chdir(ROOT)
    trials = ["ginzburg-landau", "oscillators", "convection", "constrained", "layer-kz1-single"]
    finished = run_python("-m", "benchmarks.stability_search", *trials, "--draws", 2, timeout=200)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    totals = dict(line.split(": ") for line in finished.stdout.splitlines())
    assert int(totals["found, now"]) >= int(totals["found, recorded"]) > 25
