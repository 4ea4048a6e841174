import shlex
from typing import NamedTuple

import pytest

from nuptial_bayes.cli import main
from tests.fixtures.make_saved_fits import census, women


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in a folder that holds women.csv (simulated) and census.csv."""
    monkeypatch.chdir(tmp_path)
    women().head(600).to_csv("women.csv", index=False)
    census().data.to_csv("census.csv", index=False)

    def command(line, *paths):
        status = main([*shlex.split(line), *map(str, paths)])
        return Run(status, *capsys.readouterr())

    return command
