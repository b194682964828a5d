"""Every Python snippet in the manual, the READMEs and the docstrings runs."""

import doctest
import importlib
import pkgutil
import re
from pathlib import Path

import pytest

import admmkit
import admmkit.registry

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("plugins/*/README.md")]
SNIPPET = re.compile(r"^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)


@pytest.fixture
def forget_plugins():
    before = {plugin.name for plugin in admmkit.registry.plugins()}
    yield
    for name in {plugin.name for plugin in admmkit.registry.plugins()} - before:
        admmkit.unregister_plugin(name)


@pytest.mark.parametrize(
    "page",
    sorted(page for page in PAGES if SNIPPET.search(page.read_text("utf-8"))),
    ids=lambda page: str(page.relative_to(ROOT)),
)
def test_snippets(page, tmp_path, monkeypatch, forget_plugins):
    snippets = SNIPPET.findall(page.read_text("utf-8"))
    for plugin in re.findall(r"(?:import|from) (admmkit_\w+)", "".join(snippets)):
        pytest.importorskip(plugin)
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for snippet in snippets:
        exec(compile(snippet, str(page), "exec"), namespace)


def test_docstrings():
    attempted = 0
    for module in pkgutil.walk_packages(admmkit.__path__, "admmkit."):
        if not module.name.startswith(("admmkit.__main__", "admmkit.distributed", "admmkit.torch")):
            results = doctest.testmod(importlib.import_module(module.name))
            assert not results.failed, module.name
            attempted += results.attempted
    assert attempted
