"""A new setting, of the analysis or of a flow, leaves the identities of older folders as they are."""

import dataclasses
import json
from pathlib import Path

import pytest

from randres_hpc.errors import InputError
from randres_hpc.flow.fingerprint import case_digest
from randres_hpc.flow.settings import FlowCase, Restriction
from randres_hpc.results.storage.identity import claim_folder
from randres_hpc.settings.analysis import Settings
from randres_hpc.settings.schema import from_table, setting

TESTS = Path(__file__).parents[1]


@dataclasses.dataclass(frozen=True)
class LaterSettings(Settings):
    shocks: str = setting("auto", "changes the gains")
    parameters: dict[str, float] = setting(dict, "has a factory for its default")
    verbose: bool = setting(False, "changes no gain", affects_results=False)


@dataclasses.dataclass(frozen=True)
class LaterFlowCase(FlowCase):
    shocks: str = setting("auto", "a key")
    constants: dict[str, float] = setting(dict, "a table of any keys")
    probes: Restriction = setting(Restriction, "a table")


@pytest.mark.parametrize("path", sorted(TESTS.rglob("run.json")), ids=lambda path: str(path.parent.relative_to(TESTS)))
def test_released_folders_keep_their_identity(path):
    stored = json.loads(path.read_text())["identity"]
    settings = {key: value for key, value in stored.items() if key not in ("inputs", "chosen_discount")}
    assert from_table(Settings, settings).identity() == from_table(LaterSettings, settings).identity() == settings


def test_a_new_setting_counts_only_if_it_is_changed_and_affects_results(tmp_path):
    stamp = claim_folder(tmp_path, Settings().identity())
    for settings in (LaterSettings(), LaterSettings(verbose=True, omega=(1.0,), groups=2, sensitivity=True)):
        assert claim_folder(tmp_path, settings.identity(), take_if_unused=False) == stamp
    with pytest.raises(InputError, match='shocks is not set there and "none" now'):
        claim_folder(tmp_path, LaterSettings(shocks="none").identity(), take_if_unused=False)


def test_a_new_key_of_a_flow_counts_only_if_it_is_changed():
    def digest(cls, **keys):
        table = {"flow": {"reynolds": 40, "mach": 0}, "grid": {"kind": "cylinder"}, **keys}
        return case_digest(from_table(cls, table), "")

    assert digest(LaterFlowCase) == digest(FlowCase)
    assert digest(LaterFlowCase, shocks="none") != digest(FlowCase) != digest(LaterFlowCase, constants={"spin": 1})
