"""Check an install that has no extras. It is a script, since pytest is an extra too."""

import importlib
import importlib.util
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import admmkit as ak

EXTRAS = {
    "plot": "matplotlib",
    "sklearn": "sklearn",
    "mpi": "mpi4py",
    "files": "python_calamine",
    "torch": "torch",
}
present = [package for package in EXTRAS.values() if importlib.util.find_spec(package)]
assert not present, f"Run this where {present} are not installed."

for name in ak.__all__:
    getattr(ak, name)
fused = ak.formulation("f-lasso", lambda_e=0, lambda_f=[1, 0.5])
np.testing.assert_allclose(ak.solve(np.eye(3), [1, 2, 10], fused).x, [1.75, 1.75, 9.5], atol=1e-3)
importlib.import_module("admmkit.testing").check_penalty(ak.L1(1.0), 5)

for extra, use in {
    "plot": lambda: ak.plotting.plot_reconstruction(np.ones(3)),
    "sklearn": lambda: ak.estimators.PenalizedRegressor(),
    "parallel": lambda: ak.cross_validate(np.eye(6), np.arange(6), ak.L1(1.0), n_jobs=2),
    "mpi": lambda: ak.distributed.solve(np.eye(3), np.ones(3), fused),
    "torch": lambda: ak.torch.Layer(None, fused),
}.items():
    try:
        use()
    except ImportError as error:
        assert f"admmkit[{extra}]" in str(error), error
    else:
        raise AssertionError(f"The extra {extra} was not missed.")

with tempfile.TemporaryDirectory() as folder:
    command = [sys.executable, "-m", "admmkit", "demo", "--out", folder]
    demo = subprocess.run(command, capture_output=True, text=True)
    solve = [*command[:3], "solve", "--formulation", "lasso", "--set", "lambda_e=1", "--y"]
    for name, code, said in (("y.csv", 0, "converged"), ("y.xlsx", 1, "admmkit[files]")):
        Path(folder, name).write_text("y\n3\n-2\n")
        done = subprocess.run([*solve, Path(folder, name)], capture_output=True, text=True)
        assert done.returncode == code and said in done.stderr, done
assert demo.returncode and "admmkit[plot]" in demo.stderr and "Traceback" not in demo.stderr, demo
print("An install with no extras works, and names each missing extra.")
