import os

import pytest

from randres_hpc import InputError
from randres_hpc.flow.adaptation.mmg import program


@pytest.fixture
def mmg():
    try:
        program(2)
    except InputError as error:
        (pytest.fail if os.environ.get("RANDRES_REQUIRE_MMG") == "1" else pytest.skip)(str(error))
