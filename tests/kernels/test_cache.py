"""After an upgrade or an edit, the code that runs is the code on disk."""

import ast
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import admmkit

PACKAGE = Path(admmkit.__file__).parent


def run(script, folder, **variables):
    """What `script` prints in a new process that imports from `folder` first."""
    path = os.pathsep.join([str(folder), str(PACKAGE.parent)])
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment | {"PYTHONPATH": path} | variables,
        cwd=folder, capture_output=True, text=True, timeout=300,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def build_wheel(folder, version, plant_fault):
    """A wheel of the package under test. The fault doubles the threshold in shrink.py."""
    info = f"admmkit-{version}.dist-info"
    contents = {
        path.relative_to(PACKAGE.parent).as_posix(): path.read_text("utf-8")
        for path in PACKAGE.rglob("*.py")
    }
    if plant_fault:
        sound = contents["admmkit/kernels/shrink.py"]
        contents["admmkit/kernels/shrink.py"] = sound.replace("t = step *", "t = 2 * step *")
    contents[f"{info}/METADATA"] = f"Metadata-Version: 2.1\nName: admmkit\nVersion: {version}\n"
    contents[f"{info}/WHEEL"] = "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    contents[f"{info}/RECORD"] = "".join(f"{name},,\n" for name in [*contents, f"{info}/RECORD"])
    with zipfile.ZipFile(folder / f"admmkit-{version}-py3-none-any.whl", "w") as wheel:
        for name, text in contents.items():
            wheel.writestr(name, text)
    return wheel.filename


# The kernel is in proxes.py, which both wheels share, and it calls one in shrink.py.
THRESHOLD = """
import numpy as np
from admmkit.kernels.proxes import soft_threshold

v = np.array([5.0])
soft_threshold(v, 1.0, np.ones(1), np.zeros(0, dtype=np.int64), v)
print(v[0], sum(soft_threshold.stats.cache_hits.values()))
"""


def test_an_upgrade_renews_a_kernel_whose_own_file_is_unchanged(tmp_path):
    pytest.importorskip("pip")
    home = tmp_path / "venv"
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", home], check=True)

    def install(wheel):
        pip = [sys.executable, "-m", "pip", "--isolated", "--python", home, "install", "--upgrade"]
        options = ["--quiet", "--no-index", "--no-compile", "--disable-pip-version-check"]
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        subprocess.run([*pip, *options, wheel], check=True, env=environment, cwd=tmp_path)
        proxes = next(home.rglob("proxes.py"))
        os.utime(proxes, (1e9, 1e9))  # An older Numba goes by the date, and not by the contents.
        return proxes.parents[2]

    site = install(build_wheel(tmp_path, "1", plant_fault=True))
    assert run(THRESHOLD, site) == ["3.0", "0"]
    outdated = set(site.rglob("*.nb[ic]"))
    install(build_wheel(tmp_path, "2", plant_fault=False))
    assert outdated and all(path.exists() for path in outdated)  # pip leaves them behind.
    assert run(THRESHOLD, site) == ["4.0", "0"]
    assert not any(path.exists() for path in outdated)
    assert run(THRESHOLD, site) == ["4.0", "1"]


def test_kernels_use_no_code_that_the_digest_leaves_out():
    for path in PACKAGE.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
        imported |= {a.name for node in nodes if isinstance(node, ast.Import) for a in node.names}
        if (PACKAGE / "kernels") in path.parents:
            own = {name for name in imported if name.startswith("admmkit")}
            assert all(n.startswith(("admmkit.kernels", "admmkit.arrays")) for n in own), path
        else:
            assert "admmkit.kernels.compile" not in imported, path


PLUGIN = """
import numba
import numpy as np

import middle
from constants import FACTOR
from middle import scaled


@numba.njit(cache=True)
def by_name(v, step, reals, integers, out):
    out[0] = scaled(v[0])


@numba.njit(cache=True)
def by_module(v, step, reals, integers, out):
    out[0] = middle.scaled(v[0])


@numba.njit(cache=True)
def by_constant(v, step, reals, integers, out):
    out[0] = FACTOR * v[0]


@numba.njit(cache=True)
def alone(v, step, reals, integers, out):
    out[0] = np.abs(v[0])
"""
MIDDLE = """
import numba

from constants import FACTOR


@numba.njit(cache=True)
def scaled(x):
    return FACTOR * x
"""
# Each kernel is first called as the plugin would call it, which fills its cache.
CALL_BY_ADDRESS = """
import numba
import numpy as np
import plugin
from admmkit.kernels.foreign import up_to_date
from admmkit.kernels.pointers import address_of, call_prox

call = numba.njit(lambda address, v, integers, out: call_prox(address, v, 1.0, v, integers, out))
v, integers, out = np.ones(1), np.zeros(0, dtype=np.int64), np.zeros(1)
for kernel in plugin.by_name, plugin.by_module, plugin.by_constant:
    kernel(v, 1.0, v, integers, out)
    call(address_of(kernel), v, integers, out)
    print(out[0])
print(up_to_date(plugin.alone) is plugin.alone)
"""


def test_a_plugins_kernel_follows_its_other_files(tmp_path):
    (tmp_path / "plugin.py").write_text(PLUGIN)
    (tmp_path / "middle.py").write_text(MIDDLE)
    for factor in "2.0", "30.0":
        (tmp_path / "constants.py").write_text(f"FACTOR = {factor}")
        assert run(CALL_BY_ADDRESS, tmp_path) == [factor, factor, factor, "True"]
