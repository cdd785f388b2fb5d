"""The command and the package against an S3 server on loopback. `FLOE` names the command."""

import json
import logging
import os
import subprocess
import threading

import boto3
import datafusion
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import trustme
from moto.server import DomainDispatcherApplication, create_backend_app
from werkzeug.serving import make_server

import floe

KEY, SECRET, TOKEN = "dummy-key-id", "dummy-secret-key", "dummy-session-token"
TABLE = "s3://bucket/readings.floe"
POINT = "SELECT value FROM '{}' WHERE sensor = 's{:03}' AND ts = '2026-01-02 00:00:00';"
SCAN = f"SELECT sum(abs(value)) FROM '{TABLE}'"


class Server:
    """moto, behind a layer that lists the requests and lets a test step in."""

    def __init__(self):
        self.moto = DomainDispatcherApplication(lambda service: create_backend_app("s3"))
        self.requests = []
        self.intercept = lambda: None

    def __call__(self, environ, start_response):
        self.requests.append(environ["REQUEST_METHOD"])
        status = self.intercept()
        if status is None:
            return self.moto(environ, start_response)
        # Like S3's own errors, this one quotes the request.
        start_response(status, [])
        return [
            f"<Error>{environ.get('HTTP_AUTHORIZATION')} {environ.get('HTTP_X_AMZ_SECURITY_TOKEN')}</Error>".encode()
        ]


def serve(application, **options):
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = make_server("127.0.0.1", 0, application, threaded=True, **options)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


@pytest.fixture(scope="module")
def running():
    server = Server()
    http = serve(server)
    endpoint = f"http://127.0.0.1:{http.port}"
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_") or name.lower().endswith("_proxy")]:
            patch.delenv(name)
        settings = {"ENDPOINT_URL": endpoint, "ALLOW_HTTP": "true", "REGION": "us-east-1"}
        for name, value in (
            settings | {"ACCESS_KEY_ID": KEY, "SECRET_ACCESS_KEY": SECRET, "SESSION_TOKEN": TOKEN}
        ).items():
            patch.setenv(f"AWS_{name}", value)
        server.client = boto3.client(
            "s3", endpoint_url=endpoint, aws_access_key_id=KEY, aws_secret_access_key=SECRET, region_name="us-east-1"
        )
        server.client.create_bucket(Bucket="bucket")
        yield server
    http.shutdown()


@pytest.fixture
def s3(running, readings):
    running.intercept = lambda: None
    floe.write(readings, TABLE)
    running.requests.clear()
    return running


def run(*args, code=0):
    done = subprocess.run([os.environ["FLOE"], *map(str, args)], capture_output=True, text=True, timeout=120)
    assert done.returncode == code, done.stderr
    assert not any(secret in done.stdout + done.stderr for secret in (KEY, SECRET, TOKEN))
    return done


def test_convert_inspect_and_copy(s3, readings, tmp_path):
    pq.write_table(readings.slice(0, 30_000), tmp_path / "in.parquet")
    run("convert", tmp_path / "in.parquet", "s3://bucket/folder/a.floe")
    assert "it exists" in run("convert", tmp_path / "in.parquet", "s3://bucket/folder/a.floe", code=1).stderr
    run("sql", f"COPY (SELECT * FROM '{TABLE}' WHERE sensor = 's039') TO 's3://bucket/folder/b.floe'")
    assert json.loads(run("inspect", "s3://bucket/folder/b.floe", "--json").stdout)["rows"] == 20_000
    assert run("sql", "SELECT count(*) AS n FROM 's3://bucket/folder/'", "--format=csv").stdout == "n\n50000\n"
    run("convert", "s3://bucket/folder/", tmp_path / "back.parquet")
    assert pq.read_table(tmp_path / "back.parquet").equals(pa.concat_tables([readings[:30_000], readings[-20_000:]]))


def test_lookups_and_scans_take_few_requests(s3, readings):
    answer = run("sql", POINT.format(TABLE, 7), "--format=csv").stdout
    assert float(answer.split()[1]) == readings["value"][7 * 20_000 + 8640].as_py()
    cold = len(s3.requests)
    assert cold <= 5
    s3.requests.clear()
    run("sql", POINT.format(TABLE, 7) + POINT.format(TABLE, 30))
    assert len(s3.requests) - cold <= 2
    s3.requests.clear()
    run("sql", SCAN)
    assert len(s3.requests) <= 2 + os.cpu_count()


def test_the_provider_reads_it_from_python(s3, readings):
    assert pa.table(floe.read(TABLE)).equals(readings)
    session = datafusion.SessionContext()
    session.register_table("t", floe.Table(TABLE))
    s3.requests.clear()
    assert session.sql(POINT.format("t", 3)).to_pylist() == [{"value": readings["value"][68_640].as_py()}]
    assert len(s3.requests) <= 2


def test_https(s3, readings, tmp_path, monkeypatch):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
    s3.client.put_object_acl(Bucket="bucket", Key="readings.floe", ACL="public-read")
    https = serve(s3, ssl_context=(str(tmp_path / "server.pem"), None))
    url = f"https://127.0.0.1:{https.port}/bucket/readings.floe"
    try:
        assert run("sql", POINT.format(url, 7)).stdout == run("sql", POINT.format(TABLE, 7)).stdout
        assert "800000 rows" in run("inspect", url).stdout
        run("convert", url, tmp_path / "t.floe")
        assert pa.table(floe.read(tmp_path / "t.floe")).equals(readings)
        for secret_url in (url.replace("//", f"//user:{SECRET}x@"), f"{url}?signature={SECRET}x"):
            for args in (["inspect", secret_url], ["sql", f"SELECT * FROM '{secret_url}'"]):
                assert "[secret]" not in run(*args, code=2).stderr
    finally:
        https.shutdown()


def test_a_missing_object_is_named(s3):
    missing = "s3://bucket/missing.floe"
    for args in (["inspect", missing], ["convert", missing, "-"], ["sql", f"SELECT * FROM '{missing}'"]):
        assert "missing.floe: no such file" in run(*args, code=1).stderr


def test_a_refused_key_is_named_and_not_shown(s3):
    s3.intercept = lambda: "403 Forbidden"
    for args in (["inspect", TABLE], ["convert", TABLE, "-"], ["sql", SCAN]):
        assert "readings.floe: access denied" in run(*args, code=1).stderr


def test_a_server_error_part_way_is_an_error_without_secrets(s3):
    s3.intercept = lambda: "500 Internal Server Error" if s3.requests.count("GET") > 1 else None
    done = run("sql", SCAN, code=1)
    assert "500" in done.stderr and "readings.floe" in done.stderr and not done.stdout
    s3.requests.clear()
    with pytest.raises(pa.ArrowException, match="500") as failure:
        pa.table(floe.read(TABLE))
    assert KEY not in str(failure.value) and TOKEN not in str(failure.value)


def test_an_object_replaced_during_a_query_is_an_error(s3):
    # The same size, so that only its tag tells.
    body = s3.client.get_object(Bucket="bucket", Key="readings.floe")["Body"].read()[::-1]
    s3.requests.clear()

    def replace():
        if s3.requests.count("GET") > 1 and "PUT" not in s3.requests:
            s3.client.put_object(Bucket="bucket", Key="readings.floe", Body=body)

    s3.intercept = replace
    done = run("sql", SCAN, code=1)
    assert "replaced while it was being read" in done.stderr and not done.stdout


@pytest.mark.parametrize("key", ["pump#1.floe", "a%20b.floe", "site=a b/x+y.floe"])
def test_a_key_is_taken_as_it_is_written(s3, key):
    floe.write(pa.table({"x": [1.5]}), f"s3://bucket/names/{key}")
    s3.client.head_object(Bucket="bucket", Key=f"names/{key}")
    assert floe.sql(f"SELECT x FROM 's3://bucket/names/{key}'").to_arrow()["x"].to_pylist() == [1.5]
