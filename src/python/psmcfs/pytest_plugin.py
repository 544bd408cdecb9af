"""The fixture `psmcfs_mount`, which pytest finds once the package is installed."""

from collections.abc import Iterator

import pytest

from psmcfs import Image, Mount


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers",
        "psmcfs(options='volatile', **flags): how psmcfs_mount formats and mounts its image",
    )


@pytest.fixture
def psmcfs_mount(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[Mount]:
    """A fresh mount of 64 MiB with 1% of defects, ready for faults and power cuts.

    `@pytest.mark.psmcfs(...)` gives other keywords for `Image.format`, and the mount's `options`.
    """
    flags = {}
    for marker in reversed(list(request.node.iter_markers("psmcfs"))):
        flags.update(marker.kwargs)
    options = flags.pop("options", "volatile")
    flags.setdefault("size", "64M")
    if "defects" not in flags:
        flags.setdefault("defect_rate", 0.01)
    image = Image.format(tmp_path_factory.mktemp("psmcfs") / "chip.img", **flags)
    try:
        with image.mount(options=options) as chip:
            yield chip
    finally:
        image.path.unlink()
