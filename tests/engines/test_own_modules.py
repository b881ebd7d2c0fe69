"""A user's modules reach a Dask worker that runs in another folder."""

import os
import sys

import pytest

import isacsim
from isacsim.engines.sources import collect_sources
from tests.support.models import small_scenario
from tests.support.processes import ROOT, started

MODULES = {
    "far_main.py": """
import far_helper
from far_package.outer import Doubled

def total(trial):
    import far_late
    return far_helper.value() + Doubled().value() + far_late.VALUE
""",
    "far_helper.py": "import threading\nLOCK = threading.Lock()  # cannot be pickled\ndef value(): return 1\n",
    "far_late.py": "from far_namespace import deep\nVALUE = deep.VALUE\n",
    "far_namespace/deep.py": "VALUE = 300\n",
    "far_package/__init__.py": "",
    "far_package/outer.py": "from . import inner\nclass Doubled:\n    def value(self): return 2 * inner.VALUE\n",
    "far_package/inner.py": "VALUE = 10\n",
    "far_package/unused.py": "",
    "far_unused.py": "",
    "libraries/far_library.py": "def value(): return 0\n",
    "libraries/far_library-1.0.dist-info/METADATA": "",
}


@pytest.fixture
def home(tmp_path, monkeypatch):
    for name, code in MODULES.items():
        (tmp_path / "home" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "home" / name).write_text(code)
    monkeypatch.syspath_prepend(tmp_path / "home")
    monkeypatch.syspath_prepend(tmp_path / "home/libraries")
    yield tmp_path / "home"
    for name in [name for name in sys.modules if name.startswith("far_")]:
        del sys.modules[name]


def test_only_the_users_modules_that_are_imported_are_collected_and_none_is_run(home):
    assert list(collect_sources(["far_main", "far_library", "numpy", "scipy.linalg", "isacsim.api", "absent"])) == [
        "far_helper",
        "far_late",
        "far_main",
        "far_namespace",
        "far_namespace.deep",
        "far_package",
        "far_package.inner",
        "far_package.outer",
    ]
    assert not any(name.startswith("far_") for name in sys.modules)


def test_a_worker_gets_the_neighbours_as_they_are_now(home, tmp_path):
    distributed = pytest.importorskip("distributed")
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (elsewhere / "isacsim").symlink_to(ROOT / "isacsim")
    (elsewhere / "far_helper.py").write_text("def value(): return -5000\n")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    flags = ["--nthreads=2", "--no-nanny", "--no-dashboard", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    with (
        distributed.Client(processes=False, n_workers=0, **loopback) as client,
        started("-m", "dask", "worker", client.scheduler.address, *flags, cwd=elsewhere, env=environment),
    ):

        def values(metric):
            result = isacsim.simulate(small_scenario(4, 1, 0), 2, metrics={"mine": metric}, scheduler=client)
            return result.trials["mine"].tolist()

        assert values("far_main:total") == [321, 321]
        (home / "far_namespace/deep.py").write_text("VALUE = 4000\n")
        assert values("far_main:total") == [4021, 4021]

        notebook = {"__name__": "__main__"}
        exec("def cell(trial):\n    from far_package import inner\n    return inner.VALUE", notebook)
        assert values(notebook["cell"]) == [10, 10]

        exec("import far_library\ndef cell(trial): return far_library.value()", notebook)
        with pytest.raises(isacsim.InputError, match=r"No module named 'far_library'.*Install that package where"):
            values(notebook["cell"])
