import json
from pathlib import Path


def test_notebooks_are_committed_without_outputs():
    notebooks = list((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
    cells = [cell for path in notebooks for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]]
    assert cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)
