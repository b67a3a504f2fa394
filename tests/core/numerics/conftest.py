import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import navfilter


class Installation:
    """A package called navfilter that holds the real `core`, and whatever small kernels a test writes into it."""

    def __init__(self, root):
        self.root, self.package = root, root / "navfilter"
        real = Path(navfilter.__file__).parent
        shutil.copytree(real / "core", self.package / "core", ignore=shutil.ignore_patterns("__pycache__"))
        self.write("cli/console.py", (real / "cli" / "console.py").read_text(encoding="utf-8"))
        self.write("__init__.py", "")

    def write(self, name, text):
        (self.package / name).parent.mkdir(exist_ok=True)
        (self.package / name).write_text(text, encoding="utf-8")

    def start(self, program, **variables):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
        environment |= {"PYTHONPATH": self.root, "XDG_CACHE_HOME": self.root / "user", **variables}
        # numba looks for SciPy's BLAS, and Python for cycles: most of the time of so small a program.
        program = f"import gc, sys; gc.disable(); sys.modules['scipy'] = None\n{program}"
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([sys.executable, "-c", program], cwd=self.root, env=environment, **pipes)

    def finish(self, process):
        out, err = process.communicate()
        assert process.returncode == 0, err
        return out.strip(), err.splitlines()

    def run(self, program, **variables):
        """Standard output, and the lines of standard error."""
        return self.finish(self.start(program, **variables))

    def entries(self):
        return sorted(self.root.rglob("*.kernel"))


@pytest.fixture
def installation(tmp_path):
    return Installation(tmp_path)
