"""The earlier versions that an S3 bucket keeps of files that were deleted or overwritten. `s3` is s3fs's client."""

from collections import defaultdict
from collections.abc import Collection
from typing import Any

from pcgflow.common.errors import PcgflowError


def stored_versions(s3: Any, folder: str) -> dict[str, list[str]]:
    """Return the IDs of the versions of each file under `bucket/folder`, or nothing if the bucket never kept any."""
    bucket, _, prefix = folder.partition("/")
    versions: dict[str, list[str]] = defaultdict(list)
    start: dict[str, str] = {}
    has_more = "Status" in s3.call_s3("get_bucket_versioning", Bucket=bucket)
    while has_more:
        page = s3.call_s3("list_object_versions", Bucket=bucket, Prefix=f"{prefix}/", **start)
        for version in page.get("Versions", ()):
            versions[f"{bucket}/{version['Key']}"].append(version["VersionId"])
        start = {name: page[f"Next{name}"] for name in ("KeyMarker", "VersionIdMarker") if page.get(f"Next{name}")}
        has_more = page["IsTruncated"]
    return dict(versions)


def erase_versions(s3: Any, folder: str, files: Collection[str] | None = None) -> None:
    """Delete every version of these files under `bucket/folder`, by default of all, and look again."""

    def left() -> list[tuple[str, str]]:
        versions = stored_versions(s3, folder)
        return [(file, each) for file in versions if files is None or file in files for each in versions[file]]

    remedy = (
        "get the rights s3:GetBucketVersioning, s3:ListBucketVersions and s3:DeleteObjectVersion, "
        "lift any object lock, and try again."
    )
    try:
        for file, version in left():
            bucket, _, key = file.partition("/")
            s3.call_s3("delete_object", Bucket=bucket, Key=key, VersionId=version)
        count = len(left())
    except OSError as error:
        raise PcgflowError(f"s3://{folder} may keep earlier versions of deleted files ({error}); {remedy}") from error
    if count:
        raise PcgflowError(f"s3://{folder} keeps {count} earlier versions of deleted files; {remedy}")
