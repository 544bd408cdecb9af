#!/usr/bin/env python3
"""Writes THIRD-PARTY-NOTICES from the licence files of the crates that psmcfs links.

usage: scripts/notices.py [--check]     (with --check: only fail if the file is out of date)
"""

import json
import re
import subprocess
import sys
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).resolve().parents[1]
NOTICES = PROJECT / "THIRD-PARTY-NOTICES"
TARGETS = [
    "x86_64-unknown-linux-gnu",
    "aarch64-unknown-linux-gnu",
    "aarch64-apple-darwin",
    "x86_64-pc-windows-msvc",
]
OPENING = """\
The psmcfs command and Python module contain the software below, each part under its own terms.
A build has only the parts for its system and features. Where a part offers the MIT licence among
others, that one is given. None of this is a licence for psmcfs itself.

scripts/notices.py writes this file.
"""
MIT_TERMS = "Permission is hereby granted, free of charge"

Crate = dict[str, Any]


def cargo(*words: str) -> str:
    command = ["cargo", *words, "--quiet", "--locked", "--all-features"]
    return subprocess.check_output(command, cwd=PROJECT, text=True)


def linked_crates() -> list[Crate]:
    """Macros, build scripts and tests leave no code of their own in the product."""
    targets = [f"--target={target}" for target in TARGETS]
    tree = cargo("tree", "--edges=normal,no-proc-macro", "--prefix=none", *targets)
    linked = set(re.findall(r"^(\S+) v(\S+)", tree, re.M))
    platforms = [f"--filter-platform={target}" for target in TARGETS]
    crates = json.loads(cargo("metadata", "--format-version=1", *platforms))["packages"]
    return [it for it in crates if it["source"] and (it["name"], it["version"]) in linked]


def licence_texts(crate: Crate) -> list[str]:
    is_notice = re.compile(r"(un)?licen[cs]e|copying|copyright|notice", re.I).match
    files = [it for it in Path(crate["manifest_path"]).parent.iterdir() if is_notice(it.name)]
    texts = {it.name: it.read_text("utf-8").strip() for it in sorted(files) if it.is_file()}
    # A symbolic link may have been published as its target's name.
    texts = {name: text for name, text in texts.items() if " " in text}
    mit = [name for name, text in texts.items() if MIT_TERMS in " ".join(text.split())]
    mit = [name for name in mit if "MIT" in name.upper()] or mit
    if mit and "MIT" in re.split(r" OR |/", crate["license"] or ""):
        return [text for name, text in texts.items() if name in mit or "NOTICE" in name.upper()]
    return list(texts.values())


def notices() -> str:
    texts = {crate["id"]: (crate, licence_texts(crate)) for crate in linked_crates()}
    [libc] = [found[0] for crate, found in texts.values() if crate["name"] == "libc"]
    mit = libc[libc.index(MIT_TERMS) :]
    parts = [("the Rust standard library", f"Copyright (c) The Rust Project Contributors\n\n{mit}")]
    for crate, found in sorted(texts.values(), key=lambda it: str(it[0]["name"])):
        if not found and "MIT" not in re.split(r" OR |/", crate["license"] or ""):
            sys.exit(f"{crate['name']} has no licence file, and does not offer the MIT licence")
        authors = ", ".join(crate["authors"]) or f"the authors of {crate['name']}"
        parts += [(crate["name"], text) for text in found or [f"Copyright (c) {authors}\n\n{mit}"]]
    # Texts that differ only in their line breaks stand once.
    alike = defaultdict(list)
    for name, text in parts:
        alike[" ".join(text.split())].append((name, text))
    sections = [OPENING]
    for group in alike.values():
        names = textwrap.fill(", ".join(dict(group)), 100, break_on_hyphens=False)
        sections.append(f"{'=' * 100}\n{names}\n{'-' * 100}\n{group[0][1]}\n")
    return "\n".join(sections)


if __name__ == "__main__":
    if sys.argv[1:] not in ([], ["--check"]):
        sys.exit(__doc__)
    if not sys.argv[1:]:
        NOTICES.write_text(notices(), "utf-8")
    elif NOTICES.read_text("utf-8") != notices():
        sys.exit(f"{NOTICES.name} is out of date: run scripts/notices.py")
