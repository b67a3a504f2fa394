"""RTKLIB's programs, as oracles."""

import os
import shutil
import subprocess

import pytest


def run(program, *arguments):
    if shutil.which(program) is None:
        (pytest.fail if os.environ.get("NAVFILTER_REQUIRE_RTKLIB") else pytest.skip)(f"needs RTKLIB's {program}")
    subprocess.run([program, *map(str, arguments)], check=True, capture_output=True, timeout=60)
