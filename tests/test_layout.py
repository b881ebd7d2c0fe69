"""`tests/` mirrors the package's folders, and `.ci/run` names tests that exist."""

import re

from tests.support.processes import ROOT


def folders_with(pattern, parent):
    return {path.parent.name for path in (ROOT / parent).glob(f"*/{pattern}")}


def test_each_folder_of_the_package_has_a_folder_of_tests_and_no_other_exists():
    assert folders_with("test_*.py", "tests") - {"released"} == folders_with("__init__.py", "isacsim")


def test_the_tests_that_ci_names_exist():
    named = re.findall(r"(tests/[\w/.]+)(?:::(\w+))?", (ROOT / ".ci/run").read_text())
    assert named
    assert [path for path, _ in named if not (ROOT / path).exists()] == []
    assert [test for path, test in named if test and f"def {test}(" not in (ROOT / path).read_text()] == []
