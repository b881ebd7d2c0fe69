"""The programs that users copy: the docs' code, the examples and the scenarios, of today and of each release."""

import ast
import contextlib
import re
import tomllib

from tests.support.processes import ROOT

PAGES = {path.name: path.read_text("utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
HELPERS = ("options.py", "paper_figures.py", "reproduce_paper.py")
USERS_MODULE = """\
import isacsim
class Any:
    def __init__(self, **options): pass
class MyPrecoder(Any, isacsim.Precoder):
    solve = None
class LineOfSight(Any, isacsim.ChannelModel):
    draw = None
"""


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def page_script(page):
    """The Python blocks of a page as one program."""
    return "\n".join(blocks(page, "python"))


def scenario_blocks(page):
    """The TOML blocks of a page that are parts of a scenario file."""
    return [block for block in blocks(page, "toml") if not block.startswith("[project")]


class Programs:
    """A set of programs' texts, in which two that differ only in comments and docstrings are the same."""

    def __init__(self, texts):
        self._meanings = set(map(_meaning, texts))

    def __contains__(self, text):
        return _meaning(text) in self._meanings


def _meaning(text):
    """The tables of TOML, or the syntax tree of Python without its docstrings; any other text as it is."""
    with contextlib.suppress(tomllib.TOMLDecodeError):
        return repr(tomllib.loads(text))
    with contextlib.suppress(SyntaxError):
        tree = ast.parse(text)
        for node in ast.walk(tree):
            if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
                del node.body[0]
        return ast.dump(tree)
    return text


def present_sources():
    """The programs of today."""
    sources = _sources_in("examples") | _sources_in("scenarios")
    for page in PAGES:
        sources |= {page_script(page), *scenario_blocks(page)}
    return Programs(sources)


def released_sources():
    """The programs that tests/released holds."""
    return Programs(_sources_in("tests/released/*/programs/*"))


def _sources_in(folders):
    return {path.read_text("utf-8") for path in ROOT.glob(f"{folders}/*") if path.suffix in (".py", ".toml", ".ipynb")}


def scenario_file(text, folder):
    """Write a scenario file, beside the module `mine` that the docs name."""
    (folder / "mine.py").write_text(USERS_MODULE)
    (folder / "scenario.toml").write_text(text, "utf-8")
    return folder / "scenario.toml"
