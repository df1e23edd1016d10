"""MkDocs hooks: the notebooks become pages, with the outputs that were saved in them."""

import base64
import re
from collections.abc import Iterator
from pathlib import Path

import nbformat
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Add each notebook's page, its pictures, and the notebook itself to download."""
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        made: dict[str, bytes] = {path.name: path.read_bytes()}
        page = "\n\n".join(_blocks(path, made))
        for name, content in (made | {f"{path.stem}.md": page.encode()}).items():
            files.append(File.generated(config, f"notebooks/{name}", content=content))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    """Links are written to work in the repository, where the notebooks lie beside docs/."""
    return re.sub(r"\]\(\.\./(notebooks/[\w-]+)\.ipynb\)", r"](\1.md)", markdown)


def on_page_content(html: str, **_: object) -> str:
    """Drop the `::` with which numpydoc opens a formula, since Markdown would print it."""
    return html.replace("<p>::</p>", "").replace("::</p>", ":</p>")


def _blocks(path: Path, pictures: dict[str, bytes]) -> Iterator[str]:
    for cell in nbformat.read(path, as_version=4).cells:
        if cell.cell_type == "markdown":
            yield cell.source.replace("](../docs/", "](../").replace(".ipynb)", ".md)")
            continue
        yield f"```python\n{cell.source}\n```"
        for output in cell.outputs:
            forms = output.get("data") or {"text/plain": output.text}
            if "image/png" in forms:
                name = f"{path.stem}-{len(pictures)}.png"
                pictures[name] = base64.b64decode(forms["image/png"])
                yield f"![The figure that the code above draws]({name})"
            elif "text/html" in forms:
                # The theme styles only tables that have no class.
                yield re.sub(r"<table[^>]*>", "<table>", forms["text/html"])
            else:
                yield f'```text title="Output"\n{forms["text/plain"].rstrip()}\n```'
    yield f"[Download this notebook]({path.name}){{ download }}"
