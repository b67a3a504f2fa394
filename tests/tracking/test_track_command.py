import re
import sys
from pathlib import Path

import av
import numpy as np
import pytest
from PIL import Image

from navfilter.tracking.boxes import read_truth
from navfilter.tracking.frames import Footage, grey
from sim.bench_tracker import occluded_sequence

BOX = "60,40,40,40"


@pytest.fixture(autouse=True)
def footage(tmp_path, monkeypatch):
    """Twelve frames as unpadded file names in frames/ and as clip.mp4, with truth.txt."""
    monkeypatch.chdir(tmp_path)
    images, truth = occluded_sequence(0, 12)
    np.savetxt("truth.txt", truth, delimiter=",")
    Path("frames").mkdir()
    with av.open("clip.mp4", "w") as video:
        stream = video.add_stream("mpeg4", rate=25, width=200, height=120, bit_rate=4_000_000)
        for number, image in enumerate(images, 1):
            picture = Image.fromarray((255 * image).astype(np.uint8))
            picture.save(f"frames/{number}.png")
            video.mux(stream.encode(av.VideoFrame.from_image(picture)))
        video.mux(stream.encode())


@pytest.mark.parametrize("source", ["frames", "clip.mp4"])
def test_tracks_scores_and_draws(cli, source):
    run = cli("track", source, "--box", BOX, "-o", "boxes.csv", "--truth", "truth.txt", "--draw", "drawn")
    assert run.code == 0
    assert float(re.search(r"12 labelled frames: mean centre error (\S+) px", run.out)[1]) < 1
    assert Path("boxes.csv").read_text().splitlines()[:2] == ["frame,x,y,w,h", "1,60.00,40.00,40.00,40.00"]
    assert list(read_truth(Path("boxes.csv"))) == list(range(1, 13))
    red, green, _ = Image.open("drawn/000001.jpg").getpixel((80, 40))
    assert red > 200 > 100 > green


def test_the_seed_fixes_the_result(cli):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli("track", "frames", "--box", BOX, "-o", name, "--seed", seed)
    assert Path("a").read_text() == Path("b").read_text() != Path("c").read_text()


def cut(name, size):
    return lambda: Path(name).write_bytes(Path(name).read_bytes()[:size])


@pytest.mark.parametrize(
    ("prepare", "arguments", "message"),
    [
        (cut("frames/7.png", 0), ["frames"], "7.png: cannot be read"),
        (cut("frames/7.png", 500), ["frames"], "7.png: cannot be read"),
        (cut("clip.mp4", 500), ["clip.mp4"], "clip.mp4: frame 1 cannot be read"),
        (lambda: Image.new("L", (9, 9)).save("frames/7.png"), ["frames"], "7.png: frame 7 is 9×9"),
        (Path("empty").mkdir, ["empty"], "empty: holds no images"),
        (None, ["missing"], "missing: no such"),
        (None, ["truth.txt"], "truth.txt"),
        (None, ["frames", "--box", "190,40,40,40"], "outside the first frame, which is 200×120"),
        (None, ["frames", "--box", "1,2,3"], "must be X,Y,W,H"),
        (None, ["frames", "--box", "1,2,0,nan"], "must be X,Y,W,H"),
        (None, ["frames", "--motion", "nan"], "--motion"),
        (None, ["frames", "--draw", "frames"], "new or empty folder"),
        (None, ["frames", "-o", "frames/1.png"], "would be overwritten"),
        (cut("truth.txt", 130), ["frames", "--truth", "truth.txt"], "truth.txt: line 2"),
        (cut("truth.txt", 0), ["frames", "--truth", "truth.txt"], "holds no boxes"),
    ],
)
def test_bad_input_gets_one_line(cli, prepare, arguments, message):
    if prepare:
        prepare()
    run = cli("track", "--box", BOX, "-o", "boxes.csv", *arguments)
    assert run.code == 1
    assert run.err.startswith("error: ") and message in run.err and run.err.count("\n") == 1
    assert not Path("boxes.csv").exists()


def test_a_missing_extra_is_named(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "av", None)
    assert "navfilter[tracking]" in cli("track", "clip.mp4", "--box", BOX, "-o", "boxes.csv").err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text", ["1\t2\t3\t4\r\nNaN,NaN,NaN,NaN\r\n5 6 7 8\r\n\r\n", "Frame;X;Y;W;H\n3;5;6;7;8\n1;1;2;3;4"]
)
def test_truth_as_people_save_it(text, encoding):
    Path("labels").write_bytes(text.encode(encoding))
    truth = read_truth(Path("labels"))
    assert {frame: box.tolist() for frame, box in truth.items()} == {1: [1, 2, 3, 4], 3: [5, 6, 7, 8]}


def test_sixteen_bit_images_keep_their_range():
    Image.fromarray(np.full((120, 200), 13107, np.uint16)).save("frames/0.png")
    assert grey(next(iter(Footage(Path("frames"))))).max() == pytest.approx(0.2)
