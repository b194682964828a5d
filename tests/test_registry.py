import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest

import admmkit as ak
from admmkit import _discovery, registry
from admmkit.cli import main

FORMULATIONS = [
    "f-lasso",
    "g-lasso",
    "joint-sgf-lasso",
    "lasso",
    "lgf-lasso",
    "sg-lasso",
    "sgf-lasso",
]


def offering(name, hook="admmkit_formulations", weight=1):
    return f"@ak.hookimpl\ndef {hook}(): return {{{name!r}: lambda a, b=2: ak.L1({weight} * a)}}\n"


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry, "_installed", None)
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.delenv("ADMMKIT_DISABLE_PLUGINS", raising=False)


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay out a module and its metadata as pip would."""
    modules = []

    def install(name, source):
        folder = tmp_path / name
        metadata = folder / f"kit_{name}-1.2.dist-info"
        metadata.mkdir(parents=True)
        (metadata / "METADATA").write_text(f"Name: kit-{name}\nVersion: 1.2\n")
        (metadata / "entry_points.txt").write_text(f"[admmkit]\n{name} = kit_{name}\n")
        (folder / f"kit_{name}.py").write_text("import admmkit as ak\n" + source)
        monkeypatch.syspath_prepend(folder)
        modules.append(f"kit_{name}")

    yield install
    for module in modules:
        sys.modules.pop(module, None)


@pytest.mark.parametrize(
    ("name", "params", "expected"),
    [
        ("lasso", {"lambda_e": 2}, 2 * 19),
        ("g-lasso", {"lambda_g": 3, "groups": 2}, 3 * 17),
        ("f-lasso", {"lambda_e": 2, "lambda_f": 5}, 2 * 19 + 5 * 23),
        ("sg-lasso", {"lambda_e": 2, "lambda_g": 3, "groups": 2}, 2 * 19 + 3 * 17),
        ("sgf-lasso", {"lambda_e": 2, "lambda_g": 3, "lambda_f": 5, "groups": 2}, 38 + 51 + 115),
        ("lgf-lasso", {"lambda_g": 3, "lambda_f": 5, "groups": [[0, 1], [0, 1, 3]]}, 3 * 18 + 115),
    ],
)
def test_each_formulation_has_the_value_of_its_formula(name, params, expected):
    assert ak.formulation(name, **params)(np.array([3, -4, 0, 12])) == pytest.approx(expected)


def test_the_built_in_parts_have_names():
    assert set(FORMULATIONS) <= set(ak.available("formulations"))
    assert {"direct", "cg"} <= set(ak.available("linear_solvers"))
    assert ak.penalty("fusion", weight=2, anchor=True) == ak.Fusion(2, anchor=True)
    assert ak.loss("huber", delta=2) == ak.HuberLoss(2)


def test_mistakes_get_the_nearest_name_and_the_parameters():
    with pytest.raises(LookupError, match="Did you mean 'sgf-lasso'"):
        ak.formulation("SGF_LASSO")
    with pytest.raises(ValueError, match="Did you mean 'penalties'"):
        ak.available("penalty")
    with pytest.raises(TypeError, match=r"'lamda_f'. Did you mean 'lambda_f'.*lambda_e, lambda_f"):
        ak.formulation("f-lasso", lambda_e=1, lamda_f=1)
    with pytest.raises(TypeError, match=r"needs a value for groups. It takes lambda_g, groups"):
        ak.formulation("g-lasso", lambda_g=1)


def test_a_plugin_is_loaded_at_the_first_look_up_and_may_look_names_up_itself(install):
    install("good", "ak.formulation('lasso', lambda_e=1)\n" + offering("mine"))
    assert ak.L1(1)([1.0]) == 1
    assert "kit_good" not in sys.modules
    assert ak.formulation("mine", a=3) == ak.L1(3)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import not_installed", "failed to import: ModuleNotFoundError"),
        ("raise SystemExit(1)", "failed to import: SystemExit"),
        ("@ak.hookimpl\ndef admmkit_losses(): 1 / 0", "admmkit_losses: ZeroDivisionError"),
        ("@ak.hookimpl\ndef admmkit_losses(): return [1]", "returned list"),
        ("@ak.hookimpl\ndef admmkit_losses(): return {'a': 1}", "not a name and a callable"),
        ("@ak.hookimpl\ndef admmkit_losses(extra): return {}", "could not be registered"),
        (offering("a", hook="admmkit_penalty"), "Did you mean 'admmkit_penalties'"),
        ("def admmkit_losses(): return {}", "without the @admmkit.hookimpl"),
        ("", "implements none of the hooks"),
    ],
)
def test_a_broken_plugin_is_named_once_and_the_rest_work(install, source, message):
    install("broken", source)
    install("good", offering("mine"))
    with pytest.warns(ak.PluginWarning, match=rf"'broken' \(kit-broken 1.2\).*{message}"):
        assert {"mine", "lasso"} <= set(ak.available("formulations"))
    with warnings.catch_warnings(action="error"), pytest.raises(LookupError, match="'broken'"):
        ak.loss("a")


@pytest.mark.parametrize("order", [("aa", "bb"), ("bb", "aa")])
def test_the_first_in_a_fixed_order_keeps_a_name(install, order):
    for name in order:
        install(name, offering("mine", weight={"aa": 1, "bb": 7}[name]))
    with pytest.warns(ak.PluginWarning, match="kit-bb.*'mine'.*kit-aa"):
        assert ak.formulation("mine", a=1) == ak.L1(1)


def test_a_built_in_name_cannot_be_taken(install):
    install("aa", offering("lasso"))
    with pytest.warns(ak.PluginWarning, match="kit-aa.*'lasso'.*'admmkit'"):
        assert ak.formulation("lasso", lambda_e=2) == ak.L1(2)


def test_disabled_plugins_are_not_imported(install, monkeypatch):
    for name in ("aa", "bb", "cc"):
        install(name, offering(name))
    monkeypatch.setenv("ADMMKIT_DISABLE_PLUGINS", "aa, KIT_bb")
    assert {"aa", "bb", "cc"} & set(ak.available("formulations")) == {"cc"}
    assert "kit_aa" not in sys.modules


def test_threads_all_see_a_slow_plugin(install):
    install("slow", "import time; time.sleep(0.1)\n" + offering("mine"))
    together = threading.Barrier(4)

    def look_up(_):
        together.wait()
        return "mine" in registry.available("formulations")

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(look_up, range(4)))


@pytest.mark.filterwarnings("error")
def test_a_notebook_cell_can_be_run_again():
    for weight in (1, 2):

        class Notebook:
            @ak.hookimpl
            def admmkit_penalties(self, weight=weight):
                return {"mine": lambda: ak.L1(weight)}

        assert ak.register_plugin(Notebook) == "Notebook"
        assert ak.penalty("mine") == ak.L1(weight)
    ak.unregister_plugin("Notebook")
    assert "mine" not in ak.available("penalties")
    with pytest.raises(LookupError, match="Notebook"):
        ak.unregister_plugin("Notebook")


def test_a_name_passes_on_when_its_owner_leaves():
    def plugin(weight):
        hook = ak.hookimpl(lambda: {"mine": lambda: ak.L1(weight)})
        return SimpleNamespace(admmkit_penalties=hook)

    ak.register_plugin(plugin(1), name="first")
    with pytest.warns(ak.PluginWarning, match="'second'.*'mine'.*'first'"):
        ak.register_plugin(plugin(2), name="second")
    assert ak.penalty("mine") == ak.L1(1)
    ak.unregister_plugin("first")
    assert ak.penalty("mine") == ak.L1(2)


def test_the_command_lists_owners_parameters_and_failures(install, monkeypatch, capsys):
    install("good", offering("mine"))
    install("broken", "raise RuntimeError('no licence')")
    install("off", offering("other"))
    monkeypatch.setenv("ADMMKIT_DISABLE_PLUGINS", "off")
    assert main(["plugins"]) == 0
    listing = " ".join(capsys.readouterr().out.split())
    assert "'good' (kit-good 1.2) formulations mine a, b=2" in listing
    assert "(kit-broken 1.2) PROBLEM: failed to import: RuntimeError: no licence" in listing
    assert "(kit-off 1.2) disabled" in listing
    assert "sgf-lasso lambda_e, lambda_g, lambda_f, groups" in listing


def test_a_name_of_another_kind_is_said_to_be_one():
    with pytest.raises(LookupError, match=r"Unknown formulation 'fusion'.* It is a penalty\."):
        ak.formulation("fusion", weight=1.0)


@pytest.mark.filterwarnings("error")
def test_a_hook_may_have_nothing_to_offer(install):
    install("quiet", "@ak.hookimpl\ndef admmkit_losses(): return None\n" + offering("mine"))
    assert ak.formulation("mine", a=3) == ak.L1(3)


def test_the_built_in_names_need_no_package_metadata(monkeypatch):
    monkeypatch.setattr(_discovery, "entry_points", lambda group: [])
    assert ak.available("formulations") == FORMULATIONS
    assert ak.loss("huber", delta=2) == ak.HuberLoss(2)
    assert "cg" in ak.available("linear_solvers")
