"""MkDocs hooks."""


def on_page_content(html: str, **_: object) -> str:
    """Drop the `::` with which numpydoc opens a formula, since Markdown would print it."""
    return html.replace("<p>::</p>", "").replace("::</p>", ":</p>")
