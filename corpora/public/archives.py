"""Unpacking zip files that came over the network."""

import shutil
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from pcgflow.common.errors import PcgflowError

MAX_EXPANDED_BYTES = 16 * 2**30
MAX_EXPANSION = 200
MAX_MEMBERS = 200_000
_ALWAYS_ALLOWED_BYTES = 64 * 2**20


def extract(archive: Path, folder: Path) -> None:
    """Unpack regular files under `folder`. A link becomes a plain file, and no name may leave the folder."""
    try:
        with zipfile.ZipFile(archive) as zipped:
            members = [member for member in zipped.infolist() if not member.is_dir()]
            # zipfile never reads past a member's stated size, so the stated sizes can be trusted.
            expanded = sum(member.file_size for member in members)
            allowed = min(MAX_EXPANDED_BYTES, max(_ALWAYS_ALLOWED_BYTES, MAX_EXPANSION * archive.stat().st_size))
            if expanded > allowed or len(members) > MAX_MEMBERS:
                raise PcgflowError(f"{archive.name} would expand to {expanded:,} bytes in {len(members):,} files")
            for member in members:
                name = PurePosixPath(member.filename.replace("\\", "/"))
                if name.is_absolute() or ".." in name.parts or ":" in member.filename[:2]:
                    raise PcgflowError(f"{archive.name} holds a path that leaves its folder")
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                with zipped.open(member) as source, (folder / name).open("wb") as target:
                    shutil.copyfileobj(source, target)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise PcgflowError(f"{archive.name} is not a sound zip file ({error})") from None
