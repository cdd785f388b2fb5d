"""Counts the requests of a cold lookup in a live table of 10,000 files, on an S3 server on loopback."""

import logging
import os
import subprocess
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any

import boto3
import numpy as np
import pyarrow as pa
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

import floe

FILES, SITES, ROWS = 10_000, 100, 100
S3 = DomainDispatcherApplication(lambda _: create_backend_app("s3"))
requests: list[str] = []


def counted(environ: dict[str, Any], start_response: Any) -> Any:
    def start(status: str, headers: list[tuple[str, str]], *more: Any) -> Any:
        size = dict(headers).get("Content-Length", "?")
        requests.append(f"{environ['REQUEST_METHOD']} {environ['PATH_INFO']}?{environ['QUERY_STRING']}: {size} bytes")
        return start_response(status, headers, *more)

    return S3(environ, start)


def write(table: Path) -> None:
    """Each commit has a file for every site."""
    sites = np.arange(SITES * ROWS) // ROWS
    for commit in range(FILES // SITES):
        times = commit * ROWS + np.arange(SITES * ROWS) % ROWS
        rows = pa.table({"site": sites, "sensor": [f"s{site:03}" for site in sites], "ts": times, "value": times / 4})
        floe.append(table, rows, partition_by="site", sort_by=["sensor", "ts"])


def main() -> None:
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, counted, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
        del os.environ[name]
    os.environ.update(AWS_ENDPOINT_URL=f"http://127.0.0.1:{server.port}", AWS_ALLOW_HTTP="true")
    os.environ.update(AWS_ACCESS_KEY_ID="dummy", AWS_SECRET_ACCESS_KEY="dummy", AWS_DEFAULT_REGION="us-east-1")
    client = boto3.client("s3", endpoint_url=os.environ["AWS_ENDPOINT_URL"])
    client.create_bucket(Bucket="bucket")
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch))
        for path in filter(Path.is_file, Path(scratch).rglob("*")):
            client.put_object(Bucket="bucket", Key=f"t/{path.relative_to(scratch)}", Body=path.read_bytes())
    lookup = "SELECT value FROM 's3://bucket/t' WHERE sensor = 's042' AND ts = 5050;"
    for times in (1, 2):
        requests.clear()
        answer = subprocess.check_output([sys.executable, "-m", "floe", "sql", "--format=csv", lookup * times])
        if answer.split() != [b"value", b"1262.5"] * times:
            sys.exit(f"the answer is {answer!r}")
        print(f"{times} lookups in one session: {len(requests)} requests", *requests, sep="\n  ")


if __name__ == "__main__":
    main()
