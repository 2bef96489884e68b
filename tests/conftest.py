import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # At the usual 700, a fifteenth of the time goes on walking the libraries' objects.


@pytest.fixture(scope="session")
def data_dir():
    """The folder of the papers' real series."""
    folder = os.environ.get("TSNETS_DATA")
    if not folder:
        pytest.skip("set TSNETS_DATA to the folder of real series")
    return Path(folder).resolve()
