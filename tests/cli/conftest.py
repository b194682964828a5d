import json
import shlex
from pathlib import Path

import pytest

from admmkit.cli import main


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Write `files` as .csv, run ``admmkit solve``, and return its summary or else its error.

    ``L0`` stands for a penalty of no weight.
    """
    monkeypatch.chdir(tmp_path)

    def run(arguments, status=0, **files):
        for name, text in files.items():
            Path(f"{name}.csv").write_text(text.replace(" / ", "\n") + "\n")
        words = shlex.split(arguments.replace("L0", "--formulation lasso --set lambda_e=0"))
        code = main(["solve", "--json", *words])
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed.err if status in (1, 2) else json.loads(printed.out) | {"err": printed.err}

    return run
