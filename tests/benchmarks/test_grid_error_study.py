"""The study of the grid's error, on one small flow. No time is asserted."""

import importlib
from dataclasses import replace
from pathlib import Path


def test_the_estimates_for_a_jet_lie_within_three_times_the_true_errors(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    study = importlib.import_module("grid_error")
    settings = {"omega": [2.5], "kz": [1], "discount_check": False}
    monkeypatch.setitem(study.FLOWS, "jet", replace(study.FLOWS["jet"], settings=settings))
    reference = study.reference_gains("jet", 1, tmp_path)
    for order, refine in ((2, 0.6), (4, 0.5)):
        ratios = study.trial("jet", order, refine, reference).ratios
        assert len(ratios) >= 3 and ratios.min() > 1 / 3 and ratios.max() < 3, ratios
