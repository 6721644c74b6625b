import shutil
import subprocess
import sys
from pathlib import Path

from checkout import require_own_source

ROOT = Path(__file__).parents[1]


def test_pytest_stops_in_a_checkout_that_is_not_the_installed_one(tmp_path):
    (tmp_path / "tests").mkdir()
    for name in ("pyproject.toml", "tests/conftest.py", "tests/checkout.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    (tmp_path / "tests/test_any.py").write_text("def test_any(): pass")
    command = [sys.executable, "-m", "pytest"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode != 0 and "passed" not in result.stdout
    assert 'pip install -e ".[test]"' in result.stderr and "Traceback" not in result.stderr


def test_a_link_to_the_checkout_is_the_checkout(tmp_path):
    (tmp_path / "link").symlink_to(ROOT, target_is_directory=True)
    require_own_source(tmp_path / "link")
