"""The services of compose.yaml as plain processes: a scheduled run, a rerun from the UI's form, and readers on S3."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import botocore.session
import httpx
import psutil
import pytest

import malariacube
from support import cli
from support.faults import MARK, survivors, two_regions
from support.infra import INFRA, bucket, stack
from support.stack import ENDED, ROOT, Prefect, bucket_as, latest_manifest, logged_in, started, until

pytestmark = pytest.mark.xdist_group("stack")


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Its settings end a year before its data."""
    return two_regions(tmp_path_factory.mktemp("project"), years=[2019, 2019])


@pytest.fixture(scope="module")
def services(tmp_path_factory, project):
    with started(tmp_path_factory.mktemp("stack"), project.write(), CRON="* * * * *") as running:
        yield running


@pytest.fixture(scope="module")
def prefect(services):
    return Prefect.of(services)


@pytest.fixture(scope="module")
def writer(services):
    return bucket_as("writer", services)


@pytest.fixture(scope="module", autouse=True)
def scheduled(prefect):
    """The run that the schedule started. The schedule is then paused."""
    run = until(lambda: prefect.runs("malariacube-yearly", "PENDING", "RUNNING", *ENDED), 300)[0]
    prefect.http.post(f"/deployments/{run['deployment_id']}/pause_deployment").raise_for_status()
    return prefect.ended(run["id"])


def test_the_schedule_fires_and_extends_the_run_to_the_newest_year(scheduled, writer):
    assert scheduled["auto_scheduled"] and scheduled["state_type"] == "COMPLETED", scheduled["state"]["message"]
    assert latest_manifest(writer)["settings"]["years"] == [2019, 2020]
    assert latest_manifest(writer)["settings"]["gate"]["enabled"]


def test_every_service_of_the_compose_file_runs_and_listens_on_loopback_alone(services):
    alive = {name: [one for one in replicas if one.poll() is None] for name, replicas in services.processes.items()}
    counts = {name: len(replicas) for name, replicas in alive.items() if replicas}
    assert counts == {"postgres": 1, "prefect": 1, "s3": 1, "dask-scheduler": 1, "dask-worker": 2, "worker": 1}
    roots = [psutil.Process(one.pid) for replicas in alive.values() for one in replicas]
    pids = {process.pid for root in roots for process in [root, *root.children(recursive=True)]}
    sockets = [socket for socket in psutil.net_connections() if socket.pid in pids]
    exposed = [socket for socket in sockets if socket.status == "LISTEN" and socket.laddr.ip != "127.0.0.1"]
    assert [(psutil.Process(socket.pid).cmdline(), socket.laddr) for socket in exposed] == []
    assert any(socket.raddr and socket.raddr.port == services.ports["postgres"] for socket in sockets)


def test_a_runs_page_has_stages_progress_totals_warnings_and_the_report(prefect, scheduled, project):
    until(
        lambda: (
            {"ingest", "fit", "render", "publish"} <= {item["name"] for item in prefect.of_run("task_runs", scheduled)}
        )
    )
    artifacts = prefect.of_run("artifacts", scheduled)
    bars = {item["description"]: item["data"] for item in artifacts if item["type"] == "progress"}
    assert [share for words, share in bars.items() if words.startswith("fit: ")] == [100]
    data = {item["key"]: item["data"] for item in artifacts}
    total = next(row for row in json.loads(data["totals"]) if (row["unit"], row["year"]) == ("A", 2020))
    assert total["cases"] == project.cases.query("unit_id == 'A'")["cases"].iloc[0]
    assert data["warnings"]
    report = httpx.get(re.search(r"\((.*)\)", data["report"])[1])
    assert report.status_code == 200 and report.headers["content-type"].startswith("text/html")


def test_a_rerun_from_the_form_shows_its_progress_its_totals_and_what_changed(services, prefect, writer, tmp_path):
    before = latest_manifest(writer)
    with logged_in(services) as page:
        page.get_by_role("link", name="Deployments").first.click()
        page.get_by_role("link", name="synthetic-rerun").first.click()
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_text("Custom run").click()
        form = page.get_by_role("tabpanel", name="Form")
        for words in ("regions to", "years to", "species to", "replicate maps", "The seed of", "KEY=VALUE"):
            form.get_by_text(words).wait_for()
        form.get_by_role("button", name="Add item").last.click()
        form.get_by_role("textbox").last.fill("model.mesh_nodes=40")
        with page.expect_response("**/create_flow_run") as created:
            page.get_by_role("button", name="Submit").click()
        run_id = created.value.json()["id"]
        page.goto("about:blank")  # an open page polls the server

        run = prefect.ended(run_id)
        assert run["state_type"] == "COMPLETED", run["state"]["message"]
        page.goto(f"{services.page}/v2/runs/flow-run/{run_id}")
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text(re.compile(r"fit: (\d+) of \1 jobs")).first.wait_for()
        page.screenshot(path=tmp_path / "run.png", full_page=True)
        page.get_by_role("link", name="What changed").click()
        page.get_by_text("model.mesh_nodes went from 60 to 40").first.wait_for()
        page.screenshot(path=tmp_path / "changes.png", full_page=True)
        page.go_back()
        page.get_by_role("link", name="with 95% intervals").click()
        [totals] = [json.loads(item["data"]) for item in prefect.of_run("artifacts", run) if item["key"] == "totals"]
        for column in ("cases", "lower", "upper"):
            page.get_by_text(column, exact=True).first.wait_for()
            page.get_by_role("cell", name=str(totals[0][column])).first.wait_for()

    manifest = latest_manifest(writer)
    assert manifest["release"] > before["release"] and manifest["settings"]["model"]["mesh_nodes"] == 40
    assert manifest["settings"]["years"] == [2019, 2020], "the year that the schedule added stays"
    assert manifest["stages"]["ingest"]["computed"] == 0 and manifest["stages"]["fit"]["reused"] == 0


@pytest.mark.slow
def test_a_failed_task_fails_the_flow_and_the_command(services, prefect, project, tmp_path):
    (tmp_path / "work").mkdir()
    (tmp_path / "work/index").write_text("a file where a worker needs a folder")
    options = ["--store", tmp_path, "--scheduler", services.scheduler]
    result = cli("run", project.write(), *options, env=os.environ | services.environment)
    assert result.returncode == 1 and "Traceback" not in result.stderr
    [run] = prefect.runs("malariacube", *ENDED)
    assert run["state_type"] == "FAILED"
    until(
        lambda: ("index", "FAILED") in {(item["name"], item["state_type"]) for item in prefect.of_run("task_runs", run)}
    )


@pytest.mark.slow
@pytest.mark.parametrize("override", ["cluster.workers=3", "gate.enabled=false"])
def test_the_form_cannot_move_the_cluster_or_open_the_gate(prefect, override):
    run = prefect.ended(prefect.rerun(overrides=[override]))
    assert run["state_type"] == "FAILED" and "cannot be set from the form" in run["state"]["message"]


def test_a_url_with_credentials_never_becomes_a_parameter(prefect):
    assert prefect.request_rerun(overrides=["cases.path=s3://key:hidden@maps/cases.csv"]).is_client_error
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


def follow_the_recipe(services, key, more=""):
    """Run the manual's lines for readers, in a Python that cannot import malariacube."""
    recipe = re.search(r"```python\n(.*?)```", (INFRA.parent / "docs/how-to/reading.md").read_text(), re.DOTALL)[1]
    barred = "import sys; sys.modules.update(dict.fromkeys(['malariacube', 'dask', 'rioxarray']))\n"
    keys = {"AWS_ACCESS_KEY_ID": key, "AWS_SECRET_ACCESS_KEY": services.secrets[key]} if key else {}
    environment = os.environ | {"AWS_ENDPOINT_URL": services.endpoint} | keys
    program = barred + (recipe.replace('{"anon": True}', "{}") if key else recipe) + more
    result = subprocess.run([sys.executable, "-P", "-c", program], env=environment, capture_output=True, text=True)
    assert re.search(r"2019 +0\.\d+\n2020 +0\.\d+", result.stdout), result.stderr
    return result.stdout


def test_a_reader_with_keys_gets_a_series_and_a_map_of_a_private_store_and_cannot_write(services, project):
    keys = {"aws_access_key_id": "admin", "aws_secret_access_key": services.secrets["admin"]}
    admin = botocore.session.get_session().create_client("s3", "us-east-1", endpoint_url=services.endpoint, **keys)
    bucket.install(admin, stack.STORE, reader=bucket.STACK_WRITER.replace("writer", "reader"))
    try:
        until(lambda: httpx.get(f"{services.endpoint}/{ROOT}/latest.json").status_code == 403, 60)
        country = "a = cube.sel(year=2020, lon=slice(10, 11)); print(float((a.pf_incidence * a.population).sum()))"
        cases_on_map = float(follow_the_recipe(services, "reader", country).split()[-1])
        assert cases_on_map == pytest.approx(project.cases.query("unit_id == 'A'")["cases"].iloc[0], rel=1e-4)

        reader = bucket_as("reader", services)
        release = f"{ROOT}/releases/{latest_manifest(reader)['release']}"
        for path in (f"{ROOT}/latest.json", f"{release}/units.csv", f"{release}/new"):
            with pytest.raises(PermissionError):
                reader.pipe_file(path, b"")
            with pytest.raises(PermissionError):
                reader.rm_file(path)
    finally:
        bucket.install(admin, stack.STORE)
    until(lambda: httpx.get(f"{services.endpoint}/{ROOT}/latest.json").status_code == 200, 60)


def test_a_reader_without_keys_gets_a_series_from_a_public_store(services):
    follow_the_recipe(services, None)


@pytest.mark.slow
def test_the_writer_can_prune_and_the_public_can_verify(services, writer):
    release_id = "20200101T000000000Z-000000"
    abandoned = f"{ROOT}/releases/{release_id}/units.csv"
    writer.pipe_file(f"{ROOT}/releases/{release_id}/status.txt", f"unfinished release {release_id} of run 0\n".encode())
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
    assert [name for name, secret in services.secrets.items() if any(secret.encode() in text for text in written)] == []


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
            server = Prefect(f"{url}/api", login.read_text())
            run_id = server.rerun(replicates=5, seed=7, overrides=["model.mesh_nodes=40"])
            assert server.ended(run_id)["state_type"] == "COMPLETED"
        finally:
            process.terminate()
    settings = malariacube.open_release(tmp_path / "out").manifest.settings
    assert (settings["replicates"], settings["seed"], settings["model"]["mesh_nodes"]) == (5, 7, 40)
    assert survivors(tmp_path) == []
