"""The programs that users copy: the docs' code, the examples and the scenarios, of today and of each release."""

import re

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


def present_sources():
    """The text of each program of today."""
    sources = _sources_in("examples") | _sources_in("scenarios")
    for page in PAGES:
        sources |= {page_script(page), *scenario_blocks(page)}
    return sources


def released_sources():
    """The text of each program that tests/released holds."""
    return _sources_in("tests/released/*/programs/*")


def _sources_in(folders):
    return {path.read_text("utf-8") for path in ROOT.glob(f"{folders}/*") if path.suffix in (".py", ".toml", ".ipynb")}


def scenario_file(text, folder):
    """Write a scenario file, beside the module `mine` that the docs name."""
    (folder / "mine.py").write_text(USERS_MODULE)
    (folder / "scenario.toml").write_text(text, "utf-8")
    return folder / "scenario.toml"
