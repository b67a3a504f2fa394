import gzip
import sys

import hatanaka
import ncompress
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from navfilter.core.errors import InputError
from navfilter.io import archives
from tests.io.formats.rinex.samples import navigation_file, observation_file, read, rows
from tests.io.test_damage import TRIALS, damaged

FORMS = {
    "windows": lambda text: text.decode().replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text, mtime=0),
    "compress": ncompress.compress,
    "hatanaka": hatanaka.rnx2crx,
    "hatanaka, gzip": lambda text: gzip.compress(hatanaka.rnx2crx(text), mtime=0),
    "hatanaka, compress": lambda text: ncompress.compress(hatanaka.rnx2crx(text)),
}


def plain(version):
    return observation_file(version).replace("X1 ", "S2L").encode()


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("version", ["2.11", "3.04"])
def test_reads_like_the_plain_file_and_up_to_a_cut(version, form, save):
    whole, packed = rows(read(save(plain(version)))), FORMS[form](plain(version))
    log = read(save(packed))
    assert not log.warnings()
    for name in whole.dtype.names:
        assert_array_equal(rows(log)[name], whole[name])
    for percent in range(61, 95, 7):
        log = read(save(packed[: len(packed) * percent // 100]))
        found = rows(log)
        assert 15 <= len(found) < len(whole) and "cut short" in log.warnings()[0]
        for name in ("code", "phase", "doppler"):
            assert_array_equal(found[name][:-1], whole[name][: len(found) - 1])
        assert all(np.isnan(code) or f" {code:.3f}".encode() in plain(version) for code in found["code"][-1])


@pytest.mark.parametrize(("form", "module"), [("hatanaka", "hatanaka.bin"), ("compress", "ncompress")])
def test_a_missing_extra_is_named(form, module, save, monkeypatch):
    path = save(FORMS[form](plain("3.04")))
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r"pip install 'navfilter\[hatanaka\]'"):
        read(path)


@pytest.mark.parametrize("form", ["hatanaka", "compress"])
def test_unpacked_size_is_limited(form, save, monkeypatch):
    monkeypatch.setattr(archives, "LARGEST_UNPACKED", 2000)
    with pytest.raises(InputError, match="unpacks to more than"):
        read(save(FORMS[form](plain("3.04"))))


@pytest.mark.parametrize(
    ("role", "version", "form"),
    [("gps", "2.11", None), ("gps", "3.04", None), ("gps", "3.04", "hatanaka"), ("gps", "2.11", "compress")]
    + [("nav", version, None) for version in (2, 3.05, 4)],
)
def test_mutations_are_read_or_refused(role, version, form, save):
    content = navigation_file(version).encode() if role == "nav" else plain(version)
    content, rng = FORMS[form](content) if form else content, np.random.default_rng(0)
    for _ in range(TRIALS):
        path = save(damaged(content, rng))
        try:
            log = read(path, role)
        except InputError as error:
            assert str(path) in str(error) and "\n" not in str(error)
            continue
        for block in log.observations:
            assert np.isfinite(block["time"]).all() and block["sat"].all() and not np.isinf(block["code"]).any()
        for records, name in ((log.navigation.kepler, "m0"), (log.navigation.glonass, "position")):
            assert np.isfinite(records["toe"]).all() and np.isfinite(records[name]).all()
