"""The result folder on disk: its manifest, its lock, and files that appear whole or not at all."""

import contextlib
import json
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import polars as pl
from filelock import FileLock, Timeout

from polarmed.errors import OutputError
from polarmed.files import atomically, writing
from polarmed.results.tables import BUILDERS

FORMAT = "polarmed-results"
FORMAT_VERSION = 1
MANIFEST = "manifest.json"
SHARDED_TABLES = (*BUILDERS, "conditional")
WHOLE_TABLES = ("adjusted", "heterogeneity", "comparisons")
_LOCK, _WORK = ".polarmed.lock", ".polarmed-work"

Manifest = dict[str, Any]


def part_path(root: Path, table: str, part: int) -> Path:
    return root / table / f"part-{part:05d}.parquet"


def part_paths(root: Path, manifest: Manifest, table: str) -> list[Path]:
    return [part_path(root, table, part) for part in range(manifest["tables"][table])]


def read_manifest(root: Path) -> Manifest | None:
    """None if there is none."""
    path = root / MANIFEST
    if not path.exists():
        return None
    try:
        manifest = json.loads(path.read_text(encoding="utf-8"))
        if manifest["format"] == FORMAT and manifest["format_version"] > FORMAT_VERSION:
            raise OutputError(
                f"{root} has format version {manifest['format_version']}, and this "
                "polarmed reads up "
                f"to {FORMAT_VERSION}. Upgrade polarmed."
            )
        known = (*SHARDED_TABLES, *WHOLE_TABLES)
        sound = all(
            table in known and 0 < parts <= manifest["shards"]
            for table, parts in manifest["tables"].items()
        )
        if (
            manifest["format"] == FORMAT
            and sound
            and {"options", "seed", "finished", "input", "by"} <= set(manifest)
        ):
            return manifest
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        pass
    raise OutputError(
        f"{path} is damaged, or is not polarmed's. "
        "Choose another folder, or remove this one yourself."
    )


def write_json(target: Path, scratch: Path, content: Any) -> None:
    with atomically(target, scratch) as temporary:
        temporary.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")


def write_part(target: Path, scratch: Path, pieces: Iterable[pl.DataFrame]) -> None:
    """Only one piece is in memory at a time."""
    with atomically(target, scratch) as temporary:
        paths: list[Path] = []
        for piece in pieces:
            paths.append(temporary.with_suffix(f".{len(paths)}"))
            piece.write_parquet(paths[-1])
        if len(paths) == 1:
            paths.pop().rename(temporary)
        else:
            pl.scan_parquet(paths, glob=False, hive_partitioning=False).sink_parquet(temporary)
        for path in paths:
            path.unlink()
        target.parent.mkdir(exist_ok=True)


class Folder:
    """A result folder while one job holds its lock."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.manifest = read_manifest(root)
        # Each attempt has its own scratch, so a worker left from an earlier one cannot land a part.
        self.scratch = root / _WORK / uuid.uuid4().hex
        self.receipts = root / _WORK / "finished"
        self.receipts.mkdir(parents=True, exist_ok=True)
        for earlier in (root / _WORK).iterdir():
            if earlier != self.receipts:
                shutil.rmtree(earlier, ignore_errors=True)
        self.scratch.mkdir()

    def save(self, manifest: Manifest) -> None:
        write_json(self.root / MANIFEST, self.scratch, manifest)
        self.manifest = manifest

    def start(self, manifest: Manifest) -> None:
        """Replace the earlier job, removing only the files that its manifest lists."""
        earlier = self.manifest or {"tables": {}}
        own = {
            path for table in earlier["tables"] for path in part_paths(self.root, earlier, table)
        }
        for table in manifest["tables"]:
            for path in part_paths(self.root, manifest, table):
                if path.exists() and path not in own:
                    raise OutputError(
                        f"{path} is not this folder's own result, and is in the way. Move it."
                    )
        if self.manifest is not None:
            self.save(earlier | {"finished": False, "statuses": None})
        for path in (*self.receipts.iterdir(), *own):
            path.unlink(missing_ok=True)
        for table in earlier["tables"]:
            with contextlib.suppress(OSError):  # it holds something else too
                (self.root / table).rmdir()
        self.save(manifest)


@contextlib.contextmanager
def hold(root: Path) -> Iterator[Folder]:
    """Lock a folder that is new, empty or polarmed's. The lock never outlives the process."""
    root = root.absolute()
    with contextlib.ExitStack() as stack:
        with writing(root):
            if root.exists() and read_manifest(root) is None:
                foreign = sorted(
                    {path.name for path in root.iterdir()} - {_LOCK, _WORK, ".DS_Store"}
                )
                if foreign and read_manifest(root) is None:
                    raise OutputError(
                        f"{root} holds files that polarmed did not write, such as {foreign[0]!r}. "
                        "Choose a new or empty folder."
                    )
            root.mkdir(parents=True, exist_ok=True)
            try:
                stack.enter_context(FileLock(root / _LOCK, timeout=0))
            except Timeout:
                raise OutputError(
                    f"Another job is running in {root}. Wait for it, or choose another folder."
                ) from None
            folder = Folder(root)
        try:
            yield folder
        finally:
            resumable = folder.manifest is not None and not folder.manifest["finished"]
            shutil.rmtree(folder.scratch if resumable else root / _WORK, ignore_errors=True)
