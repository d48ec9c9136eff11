import pytest

import splitkit as sk
from splitkit._cli import main

from .samples import files


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fails(capsys, monkeypatch):
    """Run a command that must give one line before any solving, and change no file."""

    def run(command, code=1):
        for name in ("denoise_tv", "denoise_tgv"):
            monkeypatch.setattr(sk.problems, name, lambda *_, **__: pytest.fail("it solved"))
        before = files()
        capsys.readouterr()
        assert main(command.split()) == code
        out, err = capsys.readouterr()
        assert not out
        assert err.startswith("splitkit: error: ")
        assert err.count("\n") == 1
        assert files() == before
        return err

    return run
