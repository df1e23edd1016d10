import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

from bayesmort.cli import main

settings.register_profile("quick", max_examples=30, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference():
    """The folder of real data and published answers."""
    folder = os.environ.get("BAYESMORT_REFERENCE_DATA")
    if not folder:
        pytest.skip("BAYESMORT_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture
def cli(capsys):
    """Run the command in this process; gives .code, .out and .err."""

    def run(*arguments):
        capsys.readouterr()
        code = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run
