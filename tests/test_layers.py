"""Imports follow the flow of docs/architecture.md."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import polygeno

BASE = {"arrays", "compiled", "errors", "limits", "names"}
MAY_IMPORT = {
    "model": BASE,
    "linkage": BASE | {"model"},
    "samples": BASE | {"tables"},
    "vcf": BASE | {"output", "tables"},
}


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_a_package_imports_only_what_lies_below_it(package):
    sources = (Path(polygeno.__file__).parent / package).rglob("*.py")
    imported = {
        name
        for path in sources
        for name in re.findall(r"(?:from|import) polygeno(?:\.| import )([a-z]+)", path.read_text())
    }
    assert imported - {package} <= MAY_IMPORT[package]


def test_the_command_line_loads_nothing_slow():
    code = "import sys, polygeno.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"numba", "scipy", "pysam", "matplotlib"} & set(loaded)
