"""The whole stack as plain processes: a scheduled run, a rerun from the UI's form, and readers on S3."""

import base64
import json
import os
import re
import shutil
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest
import s3fs

import malariacube
from support import cli
from support.faults import MARK, survivors, two_regions
from support.infra import INFRA, stack

ENDED = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
ROOT = stack.STORE.removeprefix("s3://")


def until(found, seconds=900):
    deadline = time.monotonic() + seconds
    while not (result := found()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(1)
    return result


class Prefect:
    def __init__(self, url, login):
        header = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
        self.http = httpx.Client(base_url=url, headers=header, timeout=120)

    def find(self, what, **filters):
        return self.http.post(f"/{what}/filter", json=filters).raise_for_status().json()

    def deployment(self, name):
        return self.find("deployments", deployments={"name": {"any_": [name]}})[0]["id"]

    def runs(self, flow, *states):
        return self.find("flow_runs", flows={"name": {"any_": [flow]}}, flow_runs={"state": {"type": {"any_": states}}})

    def ended(self, run_id):
        return until(lambda: (run := self.http.get(f"/flow_runs/{run_id}").json())["state_type"] in ENDED and run)

    def of_run(self, what, run):
        return self.find(what, flow_runs={"id": {"any_": [run["id"]]}})


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Its settings end a year before its data."""
    return two_regions(tmp_path_factory.mktemp("project"), years=[2019, 2019])


@pytest.fixture(scope="module")
def services(tmp_path_factory, project):
    with stack.Stack(tmp_path_factory.mktemp("stack")).running(project.write(), 1, ["--cron", "* * * * *"]) as own:
        yield own


@pytest.fixture(scope="module")
def prefect(services):
    return Prefect(*(services.environment[f"PREFECT_API_{name}"] for name in ("URL", "AUTH_STRING")))


@pytest.fixture(scope="module")
def writer(services):
    options = {"endpoint_url": services.endpoint, "use_listings_cache": False}
    return s3fs.S3FileSystem(key="writer", secret=services.secrets["writer"], **options)


@pytest.fixture(scope="module", autouse=True)
def scheduled(prefect):
    """The run that the schedule started. The schedule is then paused."""
    run = until(lambda: prefect.runs("malariacube-yearly", "PENDING", "RUNNING", *ENDED), 300)[0]
    prefect.http.post(f"/deployments/{run['deployment_id']}/pause_deployment").raise_for_status()
    return prefect.ended(run["id"])


def latest_manifest(writer):
    release = json.loads(writer.cat_file(f"{ROOT}/latest.json"))["release"]
    return json.loads(writer.cat_file(f"{ROOT}/releases/{release}/manifest.json"))


def test_the_schedule_fires_and_extends_the_run_to_the_newest_year(scheduled, writer):
    assert scheduled["auto_scheduled"] and scheduled["state_type"] == "COMPLETED", scheduled["state"]["message"]
    assert latest_manifest(writer)["settings"]["years"] == [2019, 2020]


def test_a_runs_page_has_stages_progress_totals_warnings_and_the_report(prefect, scheduled, project):
    until(
        lambda: (
            {"ingest", "fit", "render", "publish"} <= {own["name"] for own in prefect.of_run("task_runs", scheduled)}
        )
    )
    artifacts = prefect.of_run("artifacts", scheduled)
    bars = {own["description"]: own["data"] for own in artifacts if own["type"] == "progress"}
    assert bars["fit: 8 of 8 jobs"] == 100
    data = {own["key"]: own["data"] for own in artifacts}
    total = next(row for row in json.loads(data["totals"]) if (row["unit"], row["year"]) == ("A", 2020))
    assert total["cases"] == project.cases.query("unit_id == 'A'")["cases"].iloc[0]
    assert data["warnings"]
    report = httpx.get(re.search(r"\((.*)\)", data["report"])[1])
    assert report.status_code == 200 and report.headers["content-type"].startswith("text/html")


def test_a_rerun_from_the_form_ends_completed_with_a_new_release(services, prefect, writer, project, tmp_path):
    from playwright.sync_api import sync_playwright

    if not (chromium := shutil.which("chromium")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium")
    before = latest_manifest(writer)["release"]
    project.cases.loc[project.cases["unit_id"] == "A4", "cases"] += 100
    project.write()

    with sync_playwright() as playwright:
        quiet = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        quiet += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        page = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page()
        page.set_default_timeout(120_000)
        page.goto(services.page)
        page.locator("input[type=password]").fill(services.environment["PREFECT_API_AUTH_STRING"])
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Deployments").first.click()
        page.get_by_role("link", name="synthetic-rerun").first.click()
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_text("Custom run").click()
        form = page.get_by_role("tabpanel", name="Form")
        for words in ("regions to", "years to", "species to", "replicate maps", "The seed of", "KEY=VALUE"):
            form.get_by_text(words).wait_for()
        form.get_by_role("button", name="Add item").first.click()
        form.get_by_role("textbox").first.fill("west")
        page.screenshot(path=tmp_path / "form.png", full_page=True)
        with page.expect_response("**/create_flow_run") as created:
            page.get_by_role("button", name="Submit").click()

        run = prefect.ended(created.value.json()["id"])
        assert run["state_type"] == "COMPLETED", run["state"]["message"]
        page.goto(f"{services.page}/v2/runs/flow-run/{run['id']}")
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("totals").first.wait_for()
        page.screenshot(path=tmp_path / "run.png", full_page=True)

    manifest = latest_manifest(writer)
    assert run["parameters"]["regions"] == ["west"] and manifest["release"] > before
    assert manifest["settings"]["years"] == [2019, 2020], "the year that the schedule added stays"
    assert (manifest["stages"]["fit"]["computed"], manifest["stages"]["fit"]["reused"]) == (4, 4)


def test_a_failed_task_fails_the_flow_and_the_command(services, prefect, project, tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/index").write_text("a file where a worker needs a folder")
    options = ["--store", tmp_path, "--scheduler", services.scheduler]
    result = cli("run", project.write(), *options, env=os.environ | services.environment)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    [run] = prefect.runs("malariacube", *ENDED)
    assert run["state_type"] == "FAILED"
    until(lambda: ("index", "FAILED") in {(own["name"], own["state_type"]) for own in prefect.of_run("task_runs", run)})


@pytest.mark.slow
def test_the_form_cannot_move_the_store_or_the_cluster(prefect):
    request = {"parameters": {"overrides": ["cluster.workers=3"]}}
    created = prefect.http.post(f"/deployments/{prefect.deployment('synthetic-rerun')}/create_flow_run", json=request)
    run = prefect.ended(created.json()["id"])
    assert run["state_type"] == "FAILED" and "cannot be set from the form" in run["state"]["message"]


def test_a_url_with_credentials_never_becomes_a_parameter(prefect):
    request = {"parameters": {"overrides": ["cases.path=s3://key:hidden@maps/cases.csv"]}}
    answer = prefect.http.post(f"/deployments/{prefect.deployment('synthetic-rerun')}/create_flow_run", json=request)
    assert answer.is_client_error
    assert "hidden" not in json.dumps(prefect.find("flow_runs"))


def test_requests_without_credentials_are_refused(services, writer):
    assert httpx.post(f"{services.page}/api/deployments/filter").status_code == 401
    assert Prefect(f"{services.page}/api", "admin:wrong").http.post("/deployments/filter").status_code == 401

    public = httpx.Client(base_url=services.endpoint)
    private = [writer.find(f"{ROOT}/work/{part}")[0] for part in ("inputs", "fit", "runs")]
    assert [public.get(f"/{path}").status_code for path in private] == [403, 403, 403]
    assert public.get("/maps", params={"list-type": 2, "prefix": "store/work/"}).status_code == 403
    assert public.put(f"/{ROOT}/latest.json", content=b"{}").status_code == 403
    assert public.get(f"/{ROOT}/releases/absent/shard").status_code == 404, "a shard without land must read as absent"
    with pytest.raises(PermissionError):
        writer.pipe_file("maps/elsewhere", b"")


@pytest.mark.parametrize("keys", [False, True])
def test_the_readers_recipe_works_with_xarray_zarr_and_s3fs_alone(services, keys):
    recipe = re.search(r"```python\n(.*?)```", (INFRA.parent / "docs/reading.md").read_text(), re.DOTALL)[1]
    assert len([line for line in recipe.splitlines() if line]) == 5
    barred = "import sys; sys.modules.update(dict.fromkeys(['malariacube', 'dask', 'rioxarray']))\n"
    environment = os.environ | (services.environment if keys else {"AWS_ENDPOINT_URL": services.endpoint})
    program = barred + (recipe.replace('{"anon": True}', "{}") if keys else recipe)
    result = subprocess.run([sys.executable, "-P", "-c", program], env=environment, capture_output=True, text=True)
    assert re.search(r"2019 +0\.\d+\n2020 +0\.\d+", result.stdout), result.stderr


def test_the_writer_can_prune_and_the_public_can_verify(services, writer):
    abandoned = f"{ROOT}/releases/20200101T000000000Z-000000/units.csv"
    writer.pipe_file(abandoned, b"half")
    pruned = cli("prune", stack.STORE, "--all", env=os.environ | services.environment)
    assert "and 1 abandoned" in pruned.stdout, pruned.stderr
    assert not writer.exists(abandoned) and not any(path.endswith("done.json") for path in writer.find(ROOT))

    public = os.environ | {"AWS_ENDPOINT_URL": services.endpoint, "FSSPEC_S3_ANON": "true"}
    verified = cli("verify", stack.STORE, env=public)
    assert "is sound" in verified.stdout, verified.stderr


def test_no_secret_reaches_a_log_a_release_or_prefect(services, prefect, writer):
    written = [path.read_bytes() for path in services.folder.glob("*.log")]
    written += writer.cat([path for path in writer.find(ROOT) if path.endswith((".json", ".html", ".csv"))]).values()
    written += [json.dumps(prefect.find(what)).encode() for what in ("logs", "flow_runs", "deployments", "artifacts")]
    assert [name for name, secret in services.secrets.items() if any(secret.encode() in own for own in written)] == []


@pytest.mark.slow
def test_serve_alone_starts_a_server_with_a_password(project, tmp_path):
    port = stack.free_ports(1)[0]
    command = [sys.executable, "-P", "-m", "malariacube", "serve", project.write(), "--store", tmp_path / "out"]
    command += ["--port", str(port), "--set", "cluster.workers=1"]
    environment = os.environ | {"XDG_STATE_HOME": str(tmp_path), MARK: str(tmp_path)}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            login = Path(re.search(r"password is in (.*)\.", process.stdout.readline())[1])
            assert process.stdout.readline().startswith("Serving") and login.stat().st_mode & 0o077 == 0
            url = f"http://127.0.0.1:{port}"
            assert httpx.post(f"{url}/api/deployments/filter").status_code == 401
            assert "<html" in httpx.get(url, follow_redirects=True).text
            own = Prefect(f"{url}/api", login.read_text())
            request = {"parameters": {"replicates": 5, "seed": 7, "overrides": ["model.mesh_nodes=40"]}}
            created = own.http.post(f"/deployments/{own.deployment('synthetic-rerun')}/create_flow_run", json=request)
            assert own.ended(created.json()["id"])["state_type"] == "COMPLETED"
        finally:
            process.terminate()
    settings = malariacube.open_release(tmp_path / "out").manifest.settings
    assert (settings["replicates"], settings["seed"], settings["model"]["mesh_nodes"]) == (5, 7, 40)
    assert survivors(tmp_path) == []
