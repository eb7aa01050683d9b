"""What an installed copy needs and a checkout has anyway. Building a wheel would need the network."""

import fnmatch
import re
import tomllib

from tests.builders import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
SETUPTOOLS = PROJECT["tool"]["setuptools"]
SOURCES = SETUPTOOLS["packages"]["find"]["where"]


def test_the_wheel_takes_every_data_file():
    files = [path for folder in SOURCES for path in (ROOT / folder).rglob("*") if path.is_file()]
    data = [path for path in files if not re.search(r"\.py$|__pycache__|\.egg-info|/\.", str(path.relative_to(ROOT)))]
    patterns = SETUPTOOLS["package-data"]["*"]
    assert data
    assert not [path for path in data if not any(fnmatch.fnmatch(path.name, each) for each in patterns)]


def test_the_image_build_gets_every_file_that_the_wheel_is_made_from():
    copied = " ".join(re.findall(r"^COPY (.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)).split()
    admitted = (ROOT / ".dockerignore").read_text().splitlines()
    for name in ("pyproject.toml", PROJECT["project"]["readme"], *PROJECT["project"]["license-files"], *SOURCES):
        assert name in copied
        assert f"!{name}" in admitted


def test_the_workflow_installs_a_go_that_builds_every_module():
    def needed(module):
        return tuple(map(int, re.search(r"^go (\S+)", module.read_text(), re.MULTILINE)[1].split(".")))

    (chosen,) = re.findall(r"go-version-file: ([^,]+)", (ROOT / ".github/workflows/ci.yaml").read_text())
    assert needed(ROOT / chosen) == max(map(needed, (ROOT / "lab").rglob("go.mod")))
