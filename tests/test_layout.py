"""`tests/` mirrors the package's folders."""

from tests.support.processes import ROOT


def folders_with(pattern, parent):
    return {path.parent.name for path in (ROOT / parent).glob(f"*/{pattern}")}


def test_each_folder_of_the_package_has_a_folder_of_tests_and_no_other_exists():
    assert folders_with("test_*.py", "tests") - {"released"} == folders_with("__init__.py", "isacsim")
