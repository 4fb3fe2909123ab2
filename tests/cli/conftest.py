import shlex
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

from fftpdf.cli import main
from fftpdf.runtime import settings

EXAMPLES = Path(__file__).parents[2] / "docs" / "examples"


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def column(self, name):
        """Return a column of loglike's table, as text."""
        header, *rows = (line.split() for line in self.out.splitlines() if line[0] != "#")
        return [row[header.index(name)] for row in rows]

    def numbers(self, name):
        return [float(cell) for cell in self.column(name)]


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run a command in this process, in a folder with the docs' examples, and check its status."""
    shutil.copytree(EXAMPLES, tmp_path / "docs" / "examples")
    shutil.copy(EXAMPLES / "data" / "lcdm_matterpower.dat", tmp_path / "pk.dat")
    shutil.copy(EXAMPLES / "data" / "lcdm_cls.dat", tmp_path / "cls.dat")
    monkeypatch.chdir(tmp_path)
    before = settings.settings()

    def run(command, status=0):
        capsys.readouterr()
        try:
            outcome = Outcome(main(shlex.split(command)), *capsys.readouterr())
        finally:
            run.settings, settings._current = settings.settings(), before
        assert outcome.status == status, outcome.err
        return outcome

    return run


@pytest.fixture
def refusal(cli):
    """Return the message for a mistake, which must be all that is printed."""

    def run(command, status=2):
        outcome = cli(command, status)
        assert outcome.out == ""
        assert outcome.err.startswith("fftpdf: error: ")
        assert outcome.err[:-1].isprintable()
        return outcome.err

    return run
