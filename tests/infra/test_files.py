"""Static checks of the deployment files. No container is built or started."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from support.infra import INFRA, bucket

DOCKERFILE = INFRA.parent / "Dockerfile"
COMPOSE = yaml.safe_load((INFRA / "compose.yaml").read_text())
MANIFESTS = [
    document
    for name in yaml.safe_load((INFRA / "kubernetes/kustomization.yaml").read_text())["resources"]
    for document in yaml.safe_load_all((INFRA / "kubernetes" / name).read_text())
]
[DASK] = [document["spec"] for document in MANIFESTS if document["kind"] == "DaskCluster"]
PODS = [item["spec"]["template"]["spec"] for item in MANIFESTS if item["kind"] in ("Deployment", "StatefulSet")]
PODS += [DASK["scheduler"]["spec"], DASK["worker"]["spec"]]
SECRET = re.compile("PASSWORD|SECRET|AUTH_STRING|CONNECTION_URL")


def passes(tool, *arguments):
    program = shutil.which(tool, path=Path(sys.executable).parent)
    result = subprocess.run([program, *arguments], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_dockerfile_passes_hadolint_is_not_root_and_copies_what_exists():
    passes("hadolint", DOCKERFILE)
    text, allowed = DOCKERFILE.read_text(), (INFRA.parent / ".dockerignore").read_text().split()
    assert re.findall(r"^USER (\d+)", text, re.MULTILINE) == ["10001"]
    for source in " ".join(re.findall(r"^COPY (?!--from)(.+) \S+$", text, re.MULTILINE)).split():
        assert (INFRA.parent / source).exists() and f"!{source}" in allowed


def test_the_image_is_built_with_a_compiler_and_ships_without_one():
    build, final = (
        set(" ".join(re.findall(r"apt-get install (.*)", stage)).split())
        for stage in DOCKERFILE.read_text().split("\nFROM ")[1:]
    )
    assert {"g++", "make"} <= build
    assert "g++" not in final


def test_the_compose_file_meets_its_specification():
    passes("check-jsonschema", "--builtin-schema", "vendor.compose-spec", INFRA / "compose.yaml")


def test_compose_publishes_only_the_ui_and_s3_on_loopback():
    published = {name: service["ports"] for name, service in COMPOSE["services"].items() if "ports" in service}
    assert published == {"prefect": ["127.0.0.1:4200:4200"], "s3": ["127.0.0.1:8333:8333"]}
    assert "PREFECT_SERVER_API_AUTH_STRING" in COMPOSE["services"]["prefect"]["environment"]


def test_compose_has_no_default_password():
    settings = [pair for service in COMPOSE["services"].values() for pair in service.get("environment", {}).items()]
    values = [value for name, value in settings if SECRET.search(name)]
    values += re.findall(r'"secretKey": "(.*?)"', COMPOSE["configs"]["identities"]["content"])
    required = {re.search(r"\$\{(\w+):(\?|-\$\{\w+\}\})", value)[1] for value in values}
    assert len(required) == 5
    assert {f"{name}=" for name in required} <= set((INFRA / "env.example").read_text().splitlines())


def test_the_manifests_meet_the_kubernetes_schemas(tmp_path):
    """The operator's own schema is not at hand, so its pods and its service are checked as what it makes of them."""
    made = [
        ("Pod", DASK["scheduler"]["spec"]),
        ("Pod", DASK["worker"]["spec"]),
        ("Service", DASK["scheduler"]["service"]),
    ]
    documents = [document for document in MANIFESTS if document["kind"] != "DaskCluster"]
    documents += [{"apiVersion": "v1", "kind": kind, "metadata": {"name": "dask"}, "spec": spec} for kind, spec in made]
    (tmp_path / "all.yaml").write_text(yaml.safe_dump_all(documents))
    passes("kubernetes-validate", "--strict", tmp_path / "all.yaml")


def test_kubernetes_exposes_nothing_runs_no_root_and_ships_no_secret():
    services = [item["spec"] for item in MANIFESTS if item["kind"] == "Service"] + [DASK["scheduler"]["service"]]
    assert {service.get("type", "ClusterIP") for service in services} == {"ClusterIP"}
    assert not {"Secret", "Ingress"} & {document["kind"] for document in MANIFESTS}
    assert all(pod["securityContext"]["runAsNonRoot"] for pod in PODS)
    variables = [variable for pod in PODS for item in pod["containers"] for variable in item.get("env", [])]
    assert "PREFECT_SERVER_API_AUTH_STRING" in {variable["name"] for variable in variables}
    assert all("valueFrom" in item or "$(" in item["value"] for item in variables if SECRET.search(item["name"]))


def test_the_shipped_commands_have_the_options_that_they_are_given():
    import typer
    from distributed.cli import dask_scheduler, dask_worker

    from malariacube.cli import app

    known = {
        ("dask", "scheduler"): dask_scheduler.main,
        ("dask", "worker"): dask_worker.main,
        ("malariacube", "serve"): typer.main.get_command(app).commands["serve"],
    }
    commands = [service.get("command", []) for service in COMPOSE["services"].values()]
    commands += [container.get("args", []) for pod in PODS for container in pod["containers"]]
    commands = [command for command in commands if tuple(command[:2]) in known]
    assert len(commands) == 6
    for command in commands:
        options = {name for item in known[tuple(command[:2])].params for name in item.opts + item.secondary_opts}
        assert {word.partition("=")[0] for word in command if word.startswith("--")} <= options


@pytest.mark.parametrize(("store", "root"), [("s3://maps/a/b/", "maps/a/b"), ("s3://maps", "maps")])
def test_the_public_may_get_only_latest_and_releases(store, root):
    public = [item for item in bucket.policy(store)["Statement"] if item["Principal"] == {"AWS": "*"}]
    assert [item["Action"] for item in public] == ["s3:GetObject", "s3:ListBucket"]
    assert public[0]["Resource"] == [f"arn:aws:s3:::{root}/latest.json", f"arn:aws:s3:::{root}/releases/*"]
