"""A real S3 server on loopback, with dummy keys."""

import json
import random
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import s3fs

KEY, SECRET, BUCKET = "test-key", "test-secret", "maps"


def _free_ports(count):
    """SeaweedFS also takes each port + 10000."""
    while True:
        ports = random.SystemRandom().sample(range(12000, 22000), count)
        try:
            with ExitStack() as stack:
                for port in ports + [port + 10000 for port in ports]:
                    stack.enter_context(socket.create_server(("127.0.0.1", port)))
            return ports
        except OSError:
            continue


class S3Server:
    def __init__(self, folder):
        self.folder, self.ports = Path(folder), _free_ports(4)
        self.endpoint = f"http://127.0.0.1:{self.ports[3]}"
        self.environment = {
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_EC2_METADATA_DISABLED": "true",
        }
        credentials = [{"accessKey": KEY, "secretKey": SECRET}]
        identity = {"name": "writer", "credentials": credentials, "actions": ["Admin", "Read", "Write", "List"]}
        (self.folder / "identities.json").write_text(json.dumps({"identities": [identity]}))

    def start(self):
        master, volume, filer, s3 = self.ports
        command = [
            shutil.which("weed", path=Path(sys.executable).parent), "server", f"-dir={self.folder}",
            "-ip=127.0.0.1", "-ip.bind=127.0.0.1", "-master.telemetry=false", f"-master.port={master}",
            f"-volume.port={volume}", f"-filer.port={filer}", "-master.volumeSizeLimitMB=1024", "-volume.max=0",
            "-volume.preStopSeconds=0", "-s3", f"-s3.port={s3}", f"-s3.config={self.folder / 'identities.json'}",
            "-s3.port.iceberg=0", "-s3.port.lance=0",
        ]  # fmt: skip
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)
        fs = s3fs.S3FileSystem(key=KEY, secret=SECRET, endpoint_url=self.endpoint, skip_instance_cache=True)
        deadline = time.monotonic() + 120
        while True:
            try:
                socket.create_connection(("127.0.0.1", s3)).close()
                if not fs.exists(BUCKET):
                    fs.mkdir(BUCKET)
                fs.pipe_file(f"{BUCKET}/ready", b"ready")
                return self
            except OSError:
                if time.monotonic() > deadline or self.process.poll() is not None:
                    self.stop()
                    raise
                time.sleep(0.3)

    def stop(self):
        self.process.kill()
        self.process.wait()
