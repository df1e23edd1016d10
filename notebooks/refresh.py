"""Execute notebooks in place: those named, or all of them."""

import sys
from pathlib import Path

import nbclient
import nbformat

for path in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    # Unlike `jupyter execute`, this saves no timestamps, so an unchanged result leaves no diff.
    nbclient.execute(notebook, timeout=600, record_timing=False, coalesce_streams=True)
    nbformat.write(notebook, path)
