"""Run the code blocks of the README and the guides: python -m manual.examples [--pictures]

Each page runs in a new folder that holds only the samples. A guide's picture is the file of that name which its own
blocks leave in out/, and --pictures copies it to docs/img.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
SAMPLES = ("data", "sim/scenarios")
INTERPRETERS = {"sh": ["bash", "-euo", "pipefail", "-c"], "python": [sys.executable, "-c"]}
SET_UP = re.compile(r"(?m)^(?:make|pip install) .*")  # .ci/run does these itself, in the checkout


def run_page(page: Path, pictures: Path | None = None) -> list[str]:
    """What went wrong, if anything."""
    text, faults = page.read_text(encoding="utf-8"), []
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "MPLBACKEND": "Agg"}
    with tempfile.TemporaryDirectory() as folder:
        for name in SAMPLES:
            shutil.copytree(ROOT / name, Path(folder, name))
        for block in re.finditer(r"(?ms)^```(\w*)\n(.*?)^```$", text):
            language, place = block[1], f"{page}: line {text.count(chr(10), 0, block.start()) + 1}"
            if language not in INTERPRETERS:
                faults.append(f"{place}: a block must be {' or '.join(INTERPRETERS)}, so that it can be run")
                continue
            command = [*INTERPRETERS[language], SET_UP.sub("", block[2])]
            done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, input="")
            if done.returncode:
                faults.append(f"{place}: exit code {done.returncode}\n{done.stderr}")
        for name in re.findall(r"\]\(\.\./img/(.+?)\)", text):
            if not (made := Path(folder, "out", name)).is_file():
                faults.append(f"{page}: no block draws out/{name}")
            elif pictures:
                shutil.copy(made, pictures)
    return faults


def main() -> None:
    parser = argparse.ArgumentParser("python -m manual.examples", description=__doc__)
    parser.add_argument("--pictures", action="store_true", help="also replace the guides' pictures")
    pictures = ROOT / "docs" / "img" if parser.parse_args().pictures else None
    faults = []
    for page in [ROOT / "README.md", *sorted((ROOT / "docs" / "guides").glob("*.md"))]:
        print(f"Running {page.relative_to(ROOT)}", flush=True)
        faults += run_page(page, pictures)
    sys.exit("\n".join(faults) or None)


if __name__ == "__main__":
    main()
