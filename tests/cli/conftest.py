import json
from types import SimpleNamespace

import pytest

from tests.support import main


@pytest.fixture
def run(tmp_path, capsys):
    """Run a command on a file with this content."""

    def run(content, *flags, command="test", form="json", label="g"):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        status = main([command, str(path), *(["--label", label] if label else []), "--format", form, *map(str, flags)])
        output, notes = capsys.readouterr()
        assert status == 0 or (output == "" and notes.count("lpctest: error:") == 1)
        return SimpleNamespace(
            status=status, output=output, notes=notes, json=json.loads(output) if output and form == "json" else None
        )

    return run


@pytest.fixture
def joined(run, tmp_path):
    """The same, with a sample sheet."""

    def joined(data, sheet, *flags, **options):
        (tmp_path / "sheet").write_bytes(sheet.encode() if isinstance(sheet, str) else sheet)
        return run(data, "--labels", tmp_path / "sheet", *flags, **options)

    return joined
