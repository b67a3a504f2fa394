"""A kernel in one file, which has a model from another file compiled into it."""

import pytest

from navfilter.cli.console import COMPILING

MODEL = """
from navfilter.core.numerics.compiled import part

@part
def model(x):
    return {gain} * x
"""
KERNELS = """
from navfilter.model import model
from navfilter.core.numerics.compiled import inlined, kernel

@kernel(allocates=False)
def estimate(x):
    return model(x) + 1

def adding(amount):
    @inlined
    def add(x):
        return x + amount

    return kernel(lambda x: add(x))
"""
START = """
from navfilter.cli.console import announce_compilation
from navfilter.kernels import adding, estimate
announce_compilation()
"""
ESTIMATE = START + "print(estimate(10))"


@pytest.fixture(autouse=True)
def _kernels(installation):
    installation.write("model.py", MODEL.format(gain=2))
    installation.write("kernels.py", KERNELS)


def test_an_upgrade_of_another_file_compiles_again_and_leaves_no_old_entry(installation):
    assert installation.run(ESTIMATE) == ("21", [COMPILING])
    installation.write("tuning.toml", "gain = 5")
    installation.write("model.py", MODEL.format(gain=2))
    assert installation.run(ESTIMATE) == ("21", [])

    installation.write("model.py", MODEL.format(gain=3) + "# upgraded")
    assert installation.run(ESTIMATE) == ("31", [COMPILING])
    assert len(installation.entries()) == 1


def test_a_process_that_outlives_an_upgrade_stores_nothing(installation):
    upgrade = "open('navfilter/model.py', 'a').write('# upgraded')\n"
    assert installation.run(START + upgrade + "print(estimate(10))")[0] == "21"
    assert installation.entries() == []


def test_damaged_entries_cost_one_compile(installation):
    program = START + "print([adding(amount)(10) for amount in range(4)])"
    installation.run(program)
    damages = (
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content.replace(b"\x7fELF", b"\0\0\0\0").replace(b"BC\xc0\xde", b"\0\0\0\0"),  # still unpickles
        lambda content: bytes(len(content)),
    )
    for entry, damage in zip(installation.entries(), damages, strict=True):
        entry.write_bytes(damage(entry.read_bytes()))
    assert installation.run(program) == ("[10, 11, 12, 13]", [COMPILING])
    assert installation.run(program) == ("[10, 11, 12, 13]", [])


def test_with_nowhere_to_cache_one_warning_names_the_remedy_and_the_remedy_works(installation):
    installation.write("__pycache__", "a file in the folder's place stops root too")
    (installation.root / "user").touch()
    out, (notice, warning) = installation.run(START + "print(estimate(10), estimate(0.5))")
    assert (out, notice) == ("21 2.0", COMPILING)
    assert warning.startswith("warning: ") and "set NUMBA_CACHE_DIR" in warning

    chosen = installation.root / "chosen"
    assert installation.run(ESTIMATE, NUMBA_CACHE_DIR=chosen) == ("21", [COMPILING])
    assert [entry.parents[1] for entry in installation.entries()] == [chosen]


def test_a_read_only_installation_caches_in_the_users_folder(installation):
    installation.write("__pycache__", "")
    assert installation.run(ESTIMATE) == ("21", [COMPILING])
    assert installation.run(ESTIMATE) == ("21", [])
    assert [entry.parents[2].name for entry in installation.entries()] == ["user"]


def test_a_full_disk_leaves_no_partial_entry(installation):
    pytest.importorskip("resource")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))\n"
    out, (_, warning) = installation.run(START + limit + "print(estimate(10))", PYTHONDONTWRITEBYTECODE="1")
    assert out == "21" and "NUMBA_CACHE_DIR" in warning
    assert installation.entries() == []


def test_processes_that_compile_at_once_keep_each_others_entries(installation):
    processes = [installation.start(START + f"print(estimate(10), estimate({x}))") for x in ("0.5", "1j")]
    assert [installation.finish(process)[0] for process in processes] == ["21 2.0", "21 (1+2j)"]
    assert installation.run(START + "print(estimate(10), estimate(0.5), estimate(1j))") == ("21 2.0 (1+2j)", [])
