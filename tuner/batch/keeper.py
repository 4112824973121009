"""Keeping results: first in the output folder, then in MLflow, where each gets exactly one run."""

import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from tuner.batch.ledger import Claim, Ledger, Need
from tuner.batch.task import Result, Task, stored_design
from tuner.design import DESIGN_FILE
from tuner.reports.summary import row_of
from tuner.tracking.content import Content, design_content
from tuner.tracking.store import TrackingError
from tuner.tracking.writer import Label, Writer

T = TypeVar("T")


class Keeper:
    """Once the store fails, `fault` says why, and it is left alone until `log_backlog` tries again."""

    def __init__(self, out: Path, *, track: bool) -> None:
        self.ledger = Ledger(out)
        self.fault: TrackingError | None = None
        self._track = track
        self._writer: Writer | None = None
        self._logging = threading.Lock()

    def task_for(self, claim: Claim) -> Task:
        """With the stored design in it, if that spares the tuning."""
        files = {} if claim.need is Need.TUNING else self.ledger.read(claim.task.folder, claim.identity)
        return replace(claim.task, stored=files.get(DESIGN_FILE))

    def finished(self, claim: Claim) -> Result | None:
        """The result of an earlier run, if it needs no more work."""
        files = self.ledger.read(claim.task.folder, claim.identity) if claim.need is Need.NOTHING else {}
        return Result(row_of(stored_design(files[DESIGN_FILE])), files) if DESIGN_FILE in files else None

    def write(self, claim: Claim, result: Result, batch: Label | None = None) -> None:
        if result.files or claim.need is Need.TUNING:  # a report that cannot be drawn leaves its design standing
            self.ledger.write(claim, result.files, _label(claim, batch) if self._track else None)

    def log(self, claim: Claim, result: Result, batch: Label | None = None) -> str | None:
        """The id of the result's run; None if it is not tracked, or the store has failed."""
        if not self._track:
            return None
        return self._log(claim.task.folder, _label(claim, batch), result.files, result.content)

    def log_backlog(self) -> dict[str, str]:
        """Log the designs of the folder that an earlier failure left out; their run ids by folder."""
        logged = {}
        self.fault = None
        for folder, label in self.ledger.owed().items() if self._track else ():
            files = self.ledger.read(folder, label.identity)
            if DESIGN_FILE in files and (run_id := self._log(folder, label, files, None)):
                logged[folder] = run_id
            if self.fault is not None:
                break
        return logged

    def close_batch(self, batch: Label, counts: Mapping[str, int], files: Mapping[str, bytes]) -> str | None:
        return self._with_store(lambda writer: writer.close_batch(batch, counts, files)) if self._track else None

    def abandon_batch(self, batch: Label) -> None:
        if self._writer is not None and self.fault is None:
            with suppress(TrackingError):
                self._writer.abandon_batch(batch)

    def _log(self, folder: str, label: Label, files: Mapping[str, bytes], content: Content | None) -> str | None:
        def held() -> Content:
            return content or design_content(stored_design(files[DESIGN_FILE]))

        def log(writer: Writer) -> str:
            last_seen, has_new_files = self.ledger.begin_logging(folder, label)
            return writer.log(label, held, files, last_seen=last_seen, has_new_files=has_new_files)

        run_id = self._with_store(log)
        self.ledger.end_logging(folder, label, run_id)
        return run_id

    def _with_store(self, action: Callable[[Writer], T]) -> T | None:
        from filelock import FileLock

        with self._logging:
            if self.fault is not None:
                return None
            try:
                self._writer = self._writer or Writer()
                # Looking for a run and creating it must be one step, if the same command runs twice at once.
                with FileLock(self.ledger.out / ".tuner.lock"):
                    return action(self._writer)
            except TrackingError as fault:
                self.fault, self._writer = fault, None
                return None


def _label(claim: Claim, batch: Label | None) -> Label:
    task = claim.task
    return Label(claim.identity, task.name, {key: str(value) for key, value in task.swept.items()}, batch)
