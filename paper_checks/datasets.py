"""ARCENE and DrivFace, from a folder or from the UCI archives."""

import hashlib
import io
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from paper_checks.findings import Setting

ADDRESSES = {
    "arcene": "https://archive.ics.uci.edu/static/public/167/arcene.zip",
    "drivface": "https://archive.ics.uci.edu/static/public/378/drivface.zip",
}
CHECKSUMS = {  # of the members, which outlast a repacked archive; see `checksum`
    "arcene": "d1965253955eeff95adf6649536aafeabe5b74611a7ca268a1980a41884867f0",
    "drivface": "6a7c10db91a9e82c561a4d175017fb145eb0e124f13850b5e41fc678a8b8b2f8",
}
_ARCENE_FILES = [f"arcene_{part}.{kind}" for part in ("train", "valid") for kind in ("data", "labels")]
_NEEDED = {"arcene": _ARCENE_FILES, "drivface": ["DrivImages", "drivPoints.txt"]}


class MissingData(Exception):
    """A check cannot run. The message gives the remedy."""


def _members(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    """Files by their bare names, so that neither the archive's folders nor a name like ../x matter."""
    for member in archive.namelist():
        name = PurePosixPath(member.replace("\\", "/")).name
        if name == "DrivImages.zip":
            yield from _members(zipfile.ZipFile(io.BytesIO(archive.read(member))))
        elif name in [*_ARCENE_FILES, "drivPoints.txt"] or (name.endswith(".jpg") and not name.startswith(".")):
            yield name, archive.read(member)


def checksum(members: dict[str, bytes]) -> str:
    """SHA-256 of the files' sorted digests. Text counts by its words, so that line endings do not matter."""
    contents = (content if name.endswith(".jpg") else b" ".join(content.split()) for name, content in members.items())
    return hashlib.sha256(b"".join(sorted(hashlib.sha256(content).digest() for content in contents))).hexdigest()


def _is_complete(folder: Path, name: str) -> bool:
    return all((folder / needed).exists() for needed in _NEEDED[name])


def _download(name: str) -> Path:
    import pooch

    cache = Path(pooch.os_cache("lpctest"))
    if not _is_complete(cache / name, name):
        try:
            archive = pooch.retrieve(ADDRESSES[name], known_hash=None, fname=f"{name}.zip", path=cache)
            with zipfile.ZipFile(archive) as opened:
                members = dict(_members(opened))
            if checksum(members) != CHECKSUMS[name]:
                raise MissingData(
                    f"{ADDRESSES[name]} does not hold the files that these checks were written for: their checksum "
                    "differs. To use it anyway, unpack it by hand and pass --data."
                )
            # The tables come last, so that an interrupted unpacking does not look complete.
            for member, content in sorted(members.items(), key=lambda item: not item[0].endswith(".jpg")):
                target = cache / name / ("DrivImages" if member.endswith(".jpg") else "") / member
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(content)
        except (OSError, zipfile.BadZipFile) as error:
            raise MissingData(
                f"Downloading {ADDRESSES[name]} failed ({type(error).__name__}). Unpack it by hand and pass --data."
            ) from None
        finally:
            (cache / f"{name}.zip").unlink(missing_ok=True)
    return cache / name


def locate(name: str, setting: Setting) -> Path:
    folder = setting.data and setting.data / name
    if setting.download and not setting.quick and not (folder and _is_complete(folder, name)):
        folder = _download(name)
    if not folder or not _is_complete(folder, name):
        raise MissingData(
            f"Pass --data with a folder that holds {name}/ ({', '.join(_NEEDED[name])}), or --download without --quick."
        )
    return folder


def load_arcene(folder: Path) -> list[np.ndarray]:
    """The training rows and labels, then the validation rows and labels."""
    return [np.loadtxt(folder / name) for name in _ARCENE_FILES]


def load_drivface(folder: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each face box in grey at 80 × 80, which stands in for UCI's ready-made matrix; and the gaze."""
    from PIL import Image

    frames, faces = pd.read_csv(folder / "drivPoints.txt"), []
    paths = {path.stem.strip(): path for path in (folder / "DrivImages").glob("*.jpg")}
    for frame in frames.itertuples():
        if frame.fileName.strip() not in paths:
            raise MissingData(f"{frame.fileName.strip()}.jpg is missing from DrivImages. Unpack the archive again.")
        with Image.open(paths[frame.fileName.strip()]) as image:
            face = image.crop((frame.xF, frame.yF, frame.xF + frame.wF, frame.yF + frame.hF))
            faces.append(np.asarray(face.convert("L").resize((80, 80)), float).ravel())
    return np.array(faces), frames.label.to_numpy()
