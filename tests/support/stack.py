"""Using the stack as people do: through Prefect's API, its UI in a browser, and the bucket."""

import base64
import json
import time
from contextlib import contextmanager

import httpx
import s3fs

from support.infra import programs, require, stack

ENDED = ("COMPLETED", "FAILED", "CRASHED", "CANCELLED")
ROOT = stack.STORE.removeprefix("s3://")
_QUIET_BROWSER = [
    "--disable-gpu",
    "--disable-background-networking",
    "--disable-component-update",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def until(found, seconds=900, pause=1):
    deadline = time.monotonic() + seconds
    while not (result := found()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return result


class Prefect:
    def __init__(self, url, login):
        header = {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
        self.http = httpx.Client(base_url=url, headers=header, timeout=120, limits=httpx.Limits(keepalive_expiry=0))

    @classmethod
    def of(cls, services):
        return cls(*(services.environment[f"PREFECT_API_{name}"] for name in ("URL", "AUTH_STRING")))

    def find(self, what, **filters):
        return self.http.post(f"/{what}/filter", json=filters).raise_for_status().json()

    def request_rerun(self, **parameters):
        [deployment] = self.find("deployments", deployments={"name": {"any_": ["synthetic-rerun"]}})
        return self.http.post(f"/deployments/{deployment['id']}/create_flow_run", json={"parameters": parameters})

    def rerun(self, **parameters):
        return self.request_rerun(**parameters).raise_for_status().json()["id"]

    def runs(self, flow, *states):
        return self.find("flow_runs", flows={"name": {"any_": [flow]}}, flow_runs={"state": {"type": {"any_": states}}})

    def ended(self, run_id, seconds=900):
        def ended_run():
            run = self.http.get(f"/flow_runs/{run_id}").json()
            return run.get("state_type") in ENDED and run

        return until(ended_run, seconds, pause=2)

    def of_run(self, what, run):
        return self.find(what, flow_runs={"id": {"any_": [run["id"]]}})


@contextmanager
def started(folder, config, **variables):
    require("weed", "postgres")
    with stack.Stack(folder).running(config, variables) as services:
        yield services


def bucket_as(key, services):
    options = {"endpoint_url": services.endpoint, "use_listings_cache": False}
    return s3fs.S3FileSystem(key=key, secret=services.secrets[key], **options)


def latest_manifest(bucket):
    release = json.loads(bucket.cat_file(f"{ROOT}/latest.json"))["release"]
    return json.loads(bucket.cat_file(f"{ROOT}/releases/{release}/manifest.json"))


@contextmanager
def logged_in(services):
    """A browser's page on the Prefect UI."""
    from playwright.sync_api import sync_playwright

    require("chromium")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=programs.find("chromium"), args=_QUIET_BROWSER).new_page()
        page.set_default_timeout(120_000)
        page.goto(services.page)
        page.locator("input[type=password]").fill(services.environment["PREFECT_API_AUTH_STRING"])
        page.keyboard.press("Enter")
        page.get_by_role("link", name="Deployments").first.wait_for()
        try:
            yield page
        finally:
            page.screenshot(path=services.folder / "last-page.png", full_page=True)
