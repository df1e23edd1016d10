"""What the tests of the fitting commands share."""

import pytest

from bayesmort.workflows._analysis import Analysis

SMALL = ["--example", "denmark", "--years", "1998:2012", "--ages", "60:99"]
QUICK = ["--method", "laplace", "--draws", 25]
CLASSIC = ["forecast", *SMALL, *QUICK, "--model", "lee-carter", "--horizon", 3]


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing takes far longer than these fits."""

    def illustrate(self, fit, result, folder):
        for name in (self.figure, "report.html"):
            (folder / name).write_text(repr(fit))

    monkeypatch.setattr(Analysis, "_illustrate", illustrate)


def contents(folder):
    """Every file under the folder, hidden ones too."""
    paths = sorted(folder.rglob("*"))
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in paths}
