import gzip
import os
from pathlib import Path

import pytest

from navfilter import InputError
from navfilter.fleet.discovery import find_drives
from navfilter.io import ReadOptions

FIXES = "time,lat,lon\n0,48,11\n1,48.0001,11\n"
MOTION = "time,speed,yaw_rate\n0,1,0\n1,1,0\n"
NMEA = (Path(__file__).parents[2] / "data/urban/gps.nmea").read_text()[:600]


@pytest.fixture
def find(tmp_path):
    def search(files, output="../out", **options):
        root = tmp_path / "root"
        for name, content in files.items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            (root / name).write_bytes(content.encode() if isinstance(content, str) else content)
        drives, warnings = find_drives(root, root / output, ReadOptions(**options))
        return {drive.name: drive for drive in drives}, "\n".join(warnings)

    return search


def test_a_folder_with_two_gps_files_is_one_drive_and_the_choice_is_reported(find):
    drives, said = find(
        {"d/gps.csv": FIXES, "d/GPS.nmea": NMEA, "d/gps.png": b"\x89PNG", "d/odometry.csv.gz": "", "d/truth.csv": FIXES}
    )
    assert list(drives) == ["d"]
    assert drives["d"].inputs == {"gps": "d/GPS.nmea", "odometry": "d/odometry.csv.gz", "truth": "d/truth.csv"}
    assert said == "d/GPS.nmea: is used, not gps.csv\npassed over d/gps.png: not a GPS log"


def test_loose_logs_are_known_by_content_and_damaged_ones_by_extension(find):
    logs = {"a.csv": FIXES, "b.txt": NMEA, "c": FIXES, "d.csv.gz": gzip.compress(FIXES.encode()), "nmea.csv": NMEA}
    damaged = {"e.nmea": "", "f.csv": "", "g.csv": b"\0\1\2" * 99, "h.csv": "time,B,L\n0,48,11\n", "i.csv": "a,b\n1,2"}
    drives, said = find(logs | damaged)
    assert (list(drives), said) == ([*"abcdefghi", "nmea"], "")


def test_other_files_are_reported_and_are_not_drives(find, tmp_path):
    others = {
        "README.txt": NMEA,
        "notes.txt": "Drove to work, and back.\n",
        "cases.csv": "folder,group,arguments\nd,x,y\n",
        "can.csv": MOTION,
        "truth.csv": FIXES,
        "d/track.csv": "time,lat,lon,radius95,tolerated_fixes\n0,48,11,3,2\n",
        "d/weather.csv": "time,rain\n0,1\n",
    }
    find({"d/gps.csv": FIXES, ".git/x.csv": FIXES})
    os.mkfifo(tmp_path / "root/pipe.nmea")
    drives, said = find(others)
    assert list(drives) == ["d"]
    assert all(name in said for name in [*others, "pipe.nmea"])


def test_stated_columns_make_a_table_a_log(find):
    files = {"a.csv": "wann,B,L\n0,48,11\n"}
    assert not find(files)[0]
    assert list(find(files, columns="time=wann,lat=B,lon=L")[0]) == ["a"]


def test_an_export_folder_is_one_drive(find):
    phone = ["phone/Gyroscope.csv", "phone/Location.csv", "phone/meta/time.csv"]
    kitti = ["kitti/oxts/data/0000000000.txt", "kitti/oxts/timestamps.txt"]
    bag = ["bag/bag_0.db3", "bag/metadata.yaml"]
    drives, said = find(dict.fromkeys([*phone, *kitti, *bag, "kitti/image_00/0.png", "x/1.mcap", "x/2.mcap"], ""))
    files = {name: drive.files for name, drive in drives.items()}
    assert files == {"phone": phone, "kitti": kitti, "bag": bag, "x/1": ["x/1.mcap"], "x/2": ["x/2.mcap"]}
    assert drives["phone"].inputs == {"gps": "phone"}
    assert "kitti/image_00" in said


def test_names_never_clash_with_each_other_or_the_outputs(find):
    files = ["a/gps.csv", "a.csv", "A.gpx", "a/track.csv/gps.csv", "summary.csv.nmea", "summary.csv_/gps.csv"]
    drives, _ = find(dict.fromkeys(files, FIXES))
    assert list(drives) == ["A.gpx", "a", "a.csv", "a/track.csv_", "summary.csv_", "summary.csv_-2"]


def test_the_folder_itself_may_be_a_drive(find):
    assert list(find({"gps.csv": FIXES, "odometry.csv": MOTION})[0]) == ["root"]


def test_a_drive_that_lost_its_gps_file_is_a_fault(find):
    assert find({"d/odometry.csv": MOTION})[0]["d"].fault == "d: has odometry.csv but no gps.* file"


def test_links_are_followed_but_not_in_circles(find, tmp_path):
    find({"a/gps.csv": FIXES, "../outside/gps.csv": FIXES})
    links = {"a/up": "..", "above": "..", "self": "self", "b": "../outside", "../outside/back": "../root"}
    for link, target in links.items():
        (tmp_path / "root" / link).symlink_to(target)
    drives, said = find({})
    assert list(drives) == ["a", "b"]
    assert "a/up, above, b/back: a link back" in said
    assert "self: cannot be read" in said


@pytest.mark.parametrize("output", [".", "a", "a/../a"])
def test_an_output_folder_among_the_inputs_is_refused(find, output):
    with pytest.raises(InputError, match="is among the inputs"):
        find({"a/gps.csv": FIXES}, output)
