"""mkdocs hooks: the README is the front page, and `<!-- generated: PART -->` becomes that part of the reference."""

import re
import sys
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))  # mkdocs loads this file by its path, outside any package

from manual.reference import PARTS  # noqa: E402


def on_files(files: Files, config: Any) -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return re.sub(r"<!-- generated: (\w+) -->", lambda mark: PARTS[mark[1]](), markdown)
