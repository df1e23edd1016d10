"""A fit records the version of the code that made it."""

import bayesmort as bm
from bayesmort.fitting import _fitting


def test_stale_metadata_of_an_editable_install_are_not_used(monkeypatch):
    monkeypatch.setattr(_fitting, "version", lambda name: "0.0.1")
    found = _fitting.library_versions.__wrapped__()
    assert (found["bayesmort"], found["numpy"]) == (bm.__version__, "0.0.1")
