"""Runs the `psmcfs` command in a process of its own, so that a mount never waits for the GIL."""

from __future__ import annotations

import json
import logging
import os
import subprocess
import sys
from collections.abc import Iterable, Mapping
from typing import Any

PROGRAM = [sys.executable, os.path.join(os.path.dirname(os.path.abspath(__file__)), "__main__.py")]
WRONG_CALL = 2


class CommandError(RuntimeError):
    """A command has failed. The message is the command's own."""


def spelled(value: object) -> str:
    if isinstance(value, str | bytes | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, Iterable):
        return ",".join(map(spelled, value))
    return str(value)


def settings(keywords: Mapping[str, object]) -> list[str]:
    """`name=value`, or the name alone for `True`. `False` and `None` are left out."""
    return [
        name if value is True else f"{name}={spelled(value)}"
        for name, value in keywords.items()
        if value is not None and value is not False
    ]


def complete(
    command: str, operands: Iterable[object], flags: Mapping[str, object]
) -> subprocess.CompletedProcess[bytes]:
    named = settings({"--" + name.replace("_", "-"): value for name, value in flags.items()})
    given = [spelled(operand) for operand in operands if operand is not None]
    words = [*PROGRAM, *command.split(), *named, "--", *given]
    with subprocess.Popen(
        words, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        try:
            output, messages = process.communicate()
        except BaseException:
            # `subprocess.run` would kill it, and leave it no time to clear up.
            process.terminate()
            process.communicate()
            raise
    return subprocess.CompletedProcess(words, process.returncode, output, messages)


def report(done: subprocess.CompletedProcess[bytes], has_failed: bool) -> None:
    """Raises a failure, or logs the notes of a success."""
    message = done.stderr.decode(errors="replace").strip()
    if has_failed:
        kind = ValueError if done.returncode == WRONG_CALL else CommandError
        raise kind(message or f"psmcfs ended with status {done.returncode}")
    if message:
        logging.getLogger("psmcfs").warning("%s", message)


def run(command: str, /, *operands: object, **flags: object) -> None:
    done = complete(command, operands, flags)
    report(done, done.returncode != 0)


def result(command: str, /, *operands: object, **flags: object) -> dict[str, Any]:
    """What the command prints with `--json`. Damage or a bug that it finds is no failure."""
    done = complete(command, operands, {**flags, "json": True})
    report(done, done.returncode < 0 or not done.stdout)
    found: dict[str, Any] = json.loads(done.stdout)
    return found
