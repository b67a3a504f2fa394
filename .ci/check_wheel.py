"""Build the wheel, install it alone in a new environment outside the checkout, and use it there as a user would."""

import csv
import json
import os
import shutil
import subprocess
import sys
import tempfile
import venv
import zipfile
from contextlib import chdir
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
RAW_SECONDS = 150  # the length of the drive in data/raw
# These would let the checkout's code, or its compiled kernels, stand in for the wheel's.
ENVIRONMENT = {name: value for name, value in os.environ.items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}


def require(holds: object, failure: str) -> None:
    if not holds:
        sys.exit(f"error: {failure}")


def run(*command: str | Path) -> str:
    line = " ".join(map(str, command))
    print(line, flush=True)
    done = subprocess.run(command, env=ENVIRONMENT, stdout=subprocess.PIPE, text=True)
    require(done.returncode == 0, f"`{line}` exited with {done.returncode}\n{done.stdout}")
    return done.stdout


def new_environment(name: str, requirement: str | Path) -> Path:
    """The folder of its programs."""
    venv.create(name, with_pip=True, symlinks=True)
    programs = Path(name, "bin")
    run(programs / "pip", "install", "-q", requirement)
    return programs


def build_wheel() -> Path:
    # From a copy, since setuptools also packs whatever an earlier install has listed in the checkout's egg-info.
    source = Path("source")
    shutil.copytree(ROOT / "navfilter", source / "navfilter", ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    files = {path.relative_to(source).as_posix() for path in source.glob("navfilter/**/*") if path.is_file()}

    run(new_environment("builder", "build") / "pyproject-build", "--outdir", "dist", source)  # an sdist, then its wheel
    shutil.rmtree(source)
    [wheel] = Path("dist").glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        missing = sorted(files - set(archive.namelist()))
    require(not missing, f"{wheel.name} lacks {', '.join(missing)}; see package-data in pyproject.toml")
    return wheel


def check_version(programs: Path, wheel: Path) -> None:
    shown = run(programs / "python", "-m", "navfilter", "--version").strip()
    require(shown == f"navfilter {wheel.name.split('-')[1]}", f"{wheel.name} calls itself {shown!r}")


def check_accuracy(summary: dict) -> None:
    filtered, fixes = summary["methods"]["adaptive"]["score"]["rmse"], summary["raw_score"]["rmse"]
    print(f"  RMSE {filtered:.1f} m, from fixes with {fixes:.1f} m", flush=True)
    require(filtered < fixes / 2, "the track should have under half the error of the fixes")


def check_track(path: Path, seconds: float) -> None:
    with path.open(encoding="utf-8") as file:
        placed = sum(bool(row["lat"] and row["lon"]) for row in csv.DictReader(file))
    require(placed >= seconds, f"{path} has {placed} positions for a drive of {seconds} s")


def check_report(path: Path) -> None:
    page = path.read_text(encoding="utf-8")
    require("plotly.js" in page and page.rstrip().endswith("</html>"), f"{path} is not a whole page with its charts")


def check_demo(programs: Path) -> None:
    summary = json.loads(run(programs / "navfilter", "demo", "-o", "demo", "--json"))
    check_accuracy(summary)
    for method in summary["methods"]:
        check_track(Path("demo/tracks", f"{method}.csv"), summary["duration"])
    check_report(Path("demo/report.html"))
    require(Path("demo/demo.png").read_bytes().startswith(b"\x89PNG"), "demo/demo.png is not a PNG")


def check_raw_replay(programs: Path) -> None:
    shutil.copytree(ROOT / "data" / "raw", "raw")
    command = "replay raw/rover.obs --nav raw/brdc.nav --truth raw/truth.csv -o track.csv --report report.html --json"
    check_accuracy(json.loads(run(programs / "navfilter", *command.split())))
    check_track(Path("track.csv"), RAW_SECONDS)
    check_report(Path("report.html"))


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="navfilter-wheel-") as folder, chdir(folder):
        wheel = build_wheel()
        programs = new_environment("user", wheel)
        check_version(programs, wheel)
        check_demo(programs)
        check_raw_replay(programs)
    print(f"{wheel.name} works on its own")


if __name__ == "__main__":
    main()
