import re
from inspect import ismodule
from pathlib import Path
from pkgutil import resolve_name

import bayesmort as bm

ROOT = Path(__file__).parents[2]


def test_every_public_name_is_in_the_api_reference():
    text = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs/api").glob("*.md"))
    documented = [resolve_name(name) for name in re.findall(r"^::: (\S+)", text, re.MULTILINE)]
    modules = [bm, *filter(ismodule, (getattr(bm, name) for name in bm.__all__))]
    missing = [
        f"{module.__name__}.{name}"
        for module in modules
        for name in module.__all__
        if getattr(module, name) not in documented + modules
    ]
    assert not missing
