"""What the wheel holds."""

from importlib.metadata import distribution


def test_it_carries_the_notices_of_the_linked_crates():
    notices = distribution("psmcfs").read_text("licenses/THIRD-PARTY-NOTICES")
    assert "pyo3" in notices and "Permission is hereby granted" in notices
