"""Frames in, from a folder of images or a video; frames out, with boxes drawn on them."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from navfilter.core.errors import InputError, import_extra, system_errors
from navfilter.core.files import atomic_path
from navfilter.core.numerics.arrays import Floats
from navfilter.robust.thresholding import Reals

IMAGE_SUFFIXES = (".bmp", ".jpeg", ".jpg", ".pgm", ".png", ".ppm", ".tif", ".tiff", ".webp")
Picture = Any  # a Pillow image


class Footage:
    """The pictures of a folder or video, read one at a time, upright and all of one size."""

    def __init__(self, source: Path) -> None:
        if not source.exists():
            raise InputError(f"{source}: no such file or folder")
        self._source = source
        self.files = _image_files(source) if source.is_dir() else [source]
        self.expected = len(self.files) if source.is_dir() else 0  # a video's header may give it later

    def __iter__(self) -> Iterator[Picture]:
        size = None
        pictures = map(_read_image, self.files) if self._source.is_dir() else self._read_video()
        for index, picture in enumerate(pictures):
            size = size or picture.size
            if picture.size != size:
                name = self.files[index] if self._source.is_dir() else self._source
                found, first = ("{}×{}".format(*sides) for sides in (picture.size, size))
                raise InputError(f"{name}: frame {index + 1} is {found}, but the first is {first}")
            yield picture
        if size is None:
            raise InputError(f"{self._source}: holds no frames")

    def _read_video(self) -> Iterator[Picture]:
        _pillow("Image")
        av = import_extra("av", "tracking", "Reading video")
        read = 0
        try:
            # A playlist in the guise of a video must not make FFmpeg fetch anything.
            with av.open(str(self._source.resolve()), options={"protocol_whitelist": "file"}) as video:
                if not video.streams.video or video.format.name == "tty":  # FFmpeg would film a text file
                    raise InputError(f"{self._source}: is neither a video nor a folder of images")
                self.expected = video.streams.video[0].frames
                for frame in video.decode(video=0):
                    yield frame.to_image().rotate(frame.rotation, expand=True)
                    read += 1
        except (av.FFmpegError, OSError) as error:
            raise InputError(f"{self._source}: frame {read + 1} cannot be read as video: {error.strerror}") from error


def grey(picture: Picture) -> Reals:
    """Brightness in [0, 1]."""
    if picture.mode.startswith("I"):
        return np.asarray(picture, dtype=np.float32) / 65535
    return np.asarray(picture.convert("L"), dtype=np.float32) / 255


def save_with_boxes(picture: Picture, tracked: Floats, truth: Floats | None, path: Path) -> None:
    """The tracked box is red and the true one green."""
    if picture.mode.startswith("I"):
        picture = _pillow("Image").fromarray(255 * grey(picture))
    canvas = picture.convert("RGB")
    pen = _pillow("ImageDraw").Draw(canvas)
    for box, colour in ((truth, "lime"), (tracked, "red")):
        if box is not None:
            pen.rectangle([*box[:2], *(box[:2] + box[2:])], outline=colour, width=max(2, canvas.width // 400))
    with atomic_path(path) as scratch:
        canvas.save(scratch, quality=90)


def _pillow(module: str) -> Any:
    return import_extra(f"PIL.{module}", "tracking", "Tracking")


def _image_files(folder: Path) -> list[Path]:
    """In natural order, so that 2.png comes before 10.png. Benchmarks keep their frames in `img`."""
    with system_errors(f"{folder}: cannot be read"):
        files = [path for path in folder.iterdir() if path.suffix.lower() in IMAGE_SUFFIXES and path.name[0] != "."]
    if not files and (folder / "img").is_dir():
        return _image_files(folder / "img")
    if not files:
        raise InputError(f"{folder}: holds no images ({', '.join(IMAGE_SUFFIXES)})")
    return sorted(files, key=lambda path: (re.sub(r"\d+", lambda digits: digits[0].zfill(30), path.stem.lower()), path))


def _read_image(path: Path) -> Picture:
    image, operations = _pillow("Image"), _pillow("ImageOps")
    try:
        with image.open(path) as picture:
            return operations.exif_transpose(picture)
    except image.UnidentifiedImageError as error:
        raise InputError(f"{path}: cannot be read: it is not an image") from error
    except (OSError, SyntaxError, ValueError, image.DecompressionBombError) as error:
        raise InputError(f"{path}: cannot be read: {error}") from error
