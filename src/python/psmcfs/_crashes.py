"""`psmcfs crash-test`."""

from __future__ import annotations

from typing import TYPE_CHECKING, TypedDict, cast

from ._command import result
from ._flags import CrashFlags

if TYPE_CHECKING:
    from typing_extensions import Unpack


class OperationOnPath(TypedDict):
    operation: str
    path: str
    number: int


class Operation(OperationOnPath, total=False):
    """A call of the workload. A rename has `to`, and printing has `text`."""

    to: str
    text: str


class Finding(TypedDict):
    """One cause of failed states: the last call before the crash, and those that were lost."""

    after: Operation
    lost: list[Operation]
    advice: str
    folder: str | None
    states: int
    check_hung: bool
    check_output: str
    similar: list[Finding]


class CrashReport(TypedDict):
    """The program has passed if there are no `findings`."""

    operations: int
    states: int
    exhaustive: bool
    failed_states: int
    model: str
    seed: int
    unrecorded: list[str]
    notes: list[str]
    findings: list[Finding]


def crash_test(workload: str, check: str, **flags: Unpack[CrashFlags]) -> CrashReport:
    """Runs `workload` once, and `check` on each state that a crash could leave of it.

    Both are shell commands, and run in the folder under test. Raises `CommandError` if there can be
    no test: the set-up or the workload failed, or the check fails with no crash.
    """
    return cast(CrashReport, result("crash-test", workload=workload, check=check, **flags))
