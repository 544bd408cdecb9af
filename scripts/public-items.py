#!/usr/bin/env python3
"""Lists the public items of the Rust and Python libraries, or checks that none has been lost.

usage: scripts/public-items.py DOCS [RELEASED]

DOCS is the folder doc/psmcfs that `cargo doc` makes. RELEASED is the list of an earlier release.
"""

import ast
import html
import re
import sys
from collections.abc import Iterator
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1] / "src/python/psmcfs"
# The compiler's own, which come and go with its versions.
UNSTABLE_TRAITS = re.compile(r"impl(<W>)? (!|Freeze|UnsafeUnpin|StructuralPartialEq)")


def plain(markup: str) -> str:
    """One line, without the names of parameters, which no caller writes."""
    text = re.sub(r"<summary.*?</summary>|<[^>]*>", "", markup.replace("<div", " <div"))
    text = " ".join(html.unescape(text).split()).replace("( ", "(").replace(", )", ")")
    return re.sub(r"(?<=[( ])(?<!where )[a-z_0-9]+: ", "", text) if "fn " in text else text


def rust_items(docs: Path) -> Iterator[str]:
    for link in re.findall(r'<li><a href="([^"#]+)">', (docs / "all.html").read_text()):
        name = re.sub(r"\w+\.(\w+)\.html", r"\1", link).replace("/", "::")
        page = (docs / link).read_text().split('id="main-content"')[1]
        page = page.split('id="blanket-implementations"')[0]
        declaration = plain(re.findall(r'item-decl">(.*?)</pre>', page, re.S)[0])
        # Only such a type can gain fields or variants and break no caller.
        if "non_exhaustive" in declaration or "private fields" in declaration:
            declaration = re.findall(r"pub \w+ \w+", declaration)[0]
        yield f"{name}: {declaration}"
        if name.endswith("::BigUint"):
            continue  # Its members are another crate's.
        members = r'<(h[34]) class="code-header">(.*?)</\1>|<(span) id="structfield[^>]*>(.*?)</\3>'
        for _, header, _, field in re.findall(members, page, re.S):
            member = plain(header or field).strip("§ⓘ ")
            # A trait's own methods follow from its `impl`.
            if not member.startswith(("fn ", "type ")) and not UNSTABLE_TRAITS.match(member):
                yield f"{name}: {member}"


def definitions(body: list[ast.stmt], prefix: str) -> Iterator[str]:
    for node in body:
        if isinstance(node, ast.ClassDef):
            yield f"{prefix}{node.name}"
            yield from definitions(node.body, f"{prefix}{node.name}.")
        elif isinstance(node, ast.AnnAssign):
            yield f"{prefix}{ast.unparse(node.target)}"
        elif isinstance(node, ast.FunctionDef):
            yield f"{prefix}{node.name}"
            for place, given in enumerate(node.args.posonlyargs + node.args.args):
                if given.arg not in ("self", "cls"):
                    yield f"{prefix}{node.name}({place}: {given.arg})"
            yield from (f"{prefix}{node.name}({given.arg}=)" for given in node.args.kwonlyargs)


def python_items() -> Iterator[str]:
    """By the stubs, which scripts/test-python.sh holds to the module."""
    exported = re.findall(r'"(\w+)"', (PACKAGE / "__init__.py").read_text().split("__all__")[1])
    for file in PACKAGE.glob("*.py*"):
        for item in definitions(ast.parse(file.read_text()).body, ""):
            if re.split(r"\W", item)[0] in exported and not re.search(r"\._[a-z]", item):
                yield f"psmcfs.{item}"


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    items = {*rust_items(Path(sys.argv[1])), *python_items()}
    if len(sys.argv) == 2:
        print(*sorted(items), sep="\n")
    elif lost := sorted(set(Path(sys.argv[2]).read_text().splitlines()) - items):
        sys.exit("\n".join(["These released items are gone, or have changed:", *lost]))
