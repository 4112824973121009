"""Runs that MLflow is still owed and that no design's folder holds: a replaced design, or the end of a batch."""

import io
import json
import sqlite3
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass

from tuner.tracking.writer import Label

SCHEMA = "CREATE TABLE IF NOT EXISTS outbox (identity TEXT PRIMARY KEY, label TEXT, files BLOB, counts TEXT)"


@dataclass(frozen=True)
class Parcel:
    """`counts` is None for a design, and a batch's number of jobs of each status."""

    label: Label
    files: Mapping[str, bytes]
    counts: Mapping[str, int] | None = None


def put(database: sqlite3.Connection, parcel: Parcel) -> None:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in parcel.files.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    cells = parcel.label.identity, parcel.label.to_json(), packed.getvalue(), json.dumps(parcel.counts)
    database.execute("REPLACE INTO outbox VALUES (?, ?, ?, ?)", cells)


def identities(database: sqlite3.Connection) -> list[str]:
    return [identity for (identity,) in database.execute("SELECT identity FROM outbox ORDER BY rowid")]


def get(database: sqlite3.Connection, identity: str) -> Parcel | None:
    row = database.execute("SELECT * FROM outbox WHERE identity = ?", (identity,)).fetchone()
    if row is None:
        return None
    with zipfile.ZipFile(io.BytesIO(row["files"])) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    return Parcel(Label.from_json(row["label"]), files, json.loads(row["counts"]))


def remove(database: sqlite3.Connection, identity: str) -> None:
    database.execute("DELETE FROM outbox WHERE identity = ?", (identity,))
