"""The patients, sources and chest sites that the files' names tell, where no table or folder does."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any

from pcgflow.corpora.own.listing import Listing
from pcgflow.corpora.own.patient_ids import is_chest_site, patient_in_name, site_in_name
from pcgflow.corpora.own.reading import FOLDER
from pcgflow.corpora.params import NamedColumns

APPENDIX = "PhysioNet's appendix"
_ID_WITH_SITE = re.compile(r"(.+)[-_ ]([^\W\d_]+)")


def with_roles_from_names(listing: Listing, appendix: Mapping[str, str], columns: NamedColumns) -> Listing:
    """Return the listing with each role that it lacks and most names tell. `appendix` has PhysioNet's people.

    The user's `columns` may say that a role has no column, or that the folders are the patients.
    """
    listing = replace(listing, named={role: "" for role, name in columns.items() if not name} | listing.named)
    if columns.get("patient") == FOLDER and "patient" not in listing.named:
        entries = [replace(entry, patient=str(PurePosixPath(entry.name).parent)) for entry in listing.entries]
        roles, named = listing.roles | {"patients": "each file's folder"}, listing.named | {"patient": FOLDER}
        listing = replace(listing, entries=entries, roles=roles, named=named)
    readers: list[tuple[str, str, str, Callable[[str], str | None]]] = [
        ("patients", "patient", APPENDIX, lambda name: appendix.get(PurePosixPath(name).stem)),
        ("patients", "patient", "the files' names", patient_in_name),
        ("sources", "source", "PhysioNet's folders", _physionet_source),
        ("chest sites", "site", "the files' names", site_in_name),
    ]
    for role, attribute, where, read in readers:
        if role in listing.roles or listing.named.get(attribute) == "":
            continue
        if 2 * sum(bool(read(name)) for name in listing.present) > len(listing.present):
            values = [read(entry.name) for entry in listing.entries]
            changes: list[dict[str, Any]] = [{attribute: value} for value in values]
            entries = [replace(entry, **change) for entry, change in zip(listing.entries, changes, strict=True)]
            listing = replace(listing, entries=entries, roles={**listing.roles, role: where})
    return listing


def with_sites_from_ids(listing: Listing) -> Listing:
    """Return the listing with each ID such as `900_APEX` as a patient and a chest site, if all IDs are so."""
    matches = [_ID_WITH_SITE.fullmatch(entry.patient or "") for entry in listing.entries]
    parts = [match.groups() for match in matches if match and is_chest_site(match[2])]
    if not parts or len(parts) < len(matches) or len({site.casefold() for _, site in parts}) < 2:
        return listing
    entries = [
        replace(entry, patient=patient, site=entry.site or site)
        for entry, (patient, site) in zip(listing.entries, parts, strict=True)
    ]
    return replace(listing, entries=entries, roles={"chest sites": listing.roles["patients"]} | listing.roles)


def _physionet_source(name: str) -> str | None:
    folder = PurePosixPath(name).parent.name
    return folder if folder in [f"training-{letter}" for letter in "abcdef"] else None
