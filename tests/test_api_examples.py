"""Every public name describes its parameters and result, and has an example that runs.

The examples run in the demo's folder, as one region on a coarser grid, and each finds it as the demo left it.
"""

import doctest
import inspect
import runpy
import shutil
import tomllib
from contextlib import nullcontext
from pathlib import Path

import pytest
import tomli_w
from pydantic import BaseModel

import malariacube
from malariacube.demo.world import write_world
from malariacube.runtime import launch
from malariacube.schemas.cluster import ClusterSettings

REFERENCE = runpy.run_path(str(Path(__file__).resolve().parents[1] / "docs/generate.py"))
COARSE = {"replicates": 4, "grid": {"resolution_arcmin": 15}, "model": {"mesh_nodes": 40}, "regions": {}}
NEVER_END = {"serve"}
ASK_PUBLISHERS = {"fetch", "find_in_dhis2", "probe_sources", "send_to_dhis2"}


def examples_of(public):
    return doctest.DocTestParser().get_examples(REFERENCE["sections"](public).get("Example", ""))


def parameters_of(public):
    """Of a function, or of a class's own constructor."""
    function = vars(public).get("__init__") if inspect.isclass(public) else public
    return [name for name in inspect.signature(function).parameters if name != "self"] if function else []


def faults_of(public):
    """What a public function's or class's docstring lacks."""
    faults = [] if examples_of(public) else ["no example"]
    if inspect.isclass(public) and issubclass(public, BaseModel):
        fields = public.model_fields.items()
        bare = [name for name, field in fields if not field.description and not REFERENCE["block_of"](field)]
        return faults + [f"`{name}` is not described" for name in bare]
    members = REFERENCE["public_members"](public).values() if inspect.isclass(public) else []
    for documented in [public, *filter(inspect.isfunction, members)]:
        parameters = parameters_of(documented)
        described = REFERENCE["described"](documented)
        faults += [f"`{name}` is not described" for name in parameters if name not in described]
        faults += [f"`{name}` is no parameter" for name in described if name not in parameters]
    gives_result = inspect.isfunction(public) and inspect.signature(public).return_annotation is not None
    if gives_result and "Returns" not in REFERENCE["sections"](public):
        faults.append("no result")
    return faults


@pytest.mark.parametrize("name", malariacube.__all__)
def test_a_public_name_is_documented(name):
    public = getattr(malariacube, name)
    assert faults_of(public) == []
    assert any(doctest.SKIP in example.options for example in examples_of(public)) == (name in NEVER_END)


def test_a_docstring_that_lacks_something_is_caught():
    def incidence(cases, people) -> float:
        """Cases per person-year.

        Args:
            cases: In one year.
            population: At risk.
        """

    assert faults_of(incidence) == [
        "no example",
        "`people` is not described",
        "`population` is no parameter",
        "no result",
    ]


@pytest.fixture(scope="module")
def shared_services():
    """One real Prefect server and cluster, in place of those that each call would start for itself."""
    with (
        launch.prefect_server() as reach_prefect,
        launch.dask_cluster(ClusterSettings(workers=1)) as reach_dask,
        pytest.MonkeyPatch.context() as patch,
    ):
        client = reach_dask()
        reach_prefect()
        patch.setattr(launch, "prefect_server", lambda: nullcontext(lambda: None))
        patch.setattr(launch, "dask_cluster", lambda settings: nullcontext(lambda: client))
        yield


@pytest.fixture(scope="module")
def finished_demo(shared_services, tmp_path_factory):
    """A folder with the demo in `malariacube-demo`, and an untouched copy in `original`."""
    parent = tmp_path_factory.mktemp("examples")
    config = write_world(parent / "malariacube-demo")
    config.write_text(tomli_w.dumps(tomllib.loads(config.read_text()) | COARSE))
    malariacube.run(config)
    shutil.copytree(config.parent, parent / "original")
    return parent


@pytest.mark.parametrize("name", [name for name in malariacube.__all__ if name not in NEVER_END])
def test_an_example_gives_what_it_shows(name, finished_demo, monkeypatch, request):
    if name in ASK_PUBLISHERS:
        request.getfixturevalue("publishers")
    folder = finished_demo / "malariacube-demo"
    shutil.rmtree(folder)
    shutil.copytree(finished_demo / "original", folder)
    monkeypatch.chdir(folder)
    names = {}
    exec(REFERENCE["EXAMPLE_IMPORTS"], names)
    test = doctest.DocTest(examples_of(getattr(malariacube, name)), names, name, None, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(test, out=report.append)
    assert outcome.attempted and not outcome.failed, "".join(report)
