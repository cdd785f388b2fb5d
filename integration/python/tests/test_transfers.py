"""Transfers that are slow, fail, race or are stopped, against a server on loopback."""

import io
import os
import resource
import signal
import subprocess
import time

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from command import run, sql
from loopback import Server

SMALL = pa.table({"v": [1.5, 2.5]})
# Three parts as Arrow.
LARGE = pa.table({"v": np.random.default_rng(0).integers(0, 1 << 62, 2_700_000)})
PARTITIONED = "COPY (SELECT value AS v, value % 3 AS p FROM range(9)) TO 's3://b/t/' STORED AS FLOE PARTITIONED BY (p)"


def as_parquet(table):
    pq.write_table(table, sink := io.BytesIO())
    return sink.getvalue()


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pq.write_table(SMALL, "small.parquet")
    pq.write_table(LARGE, "large.parquet", compression="none", use_dictionary=False)
    with Server() as server:
        yield server
        server.shutdown()


def stored(server, key):
    return pa.ipc.open_file(server.objects[key]).read_all()


@pytest.mark.parametrize("name", ["small", "large"])
@pytest.mark.parametrize("scheme", ["s3", "http"])
def test_an_output_arrives_whole_and_replaces_nothing_that_came_meanwhile(server, name, scheme):
    target = "s3://b/x.arrow" if scheme == "s3" else f"{server.url}/b/x.arrow"
    run("convert", f"{name}.parquet", target, env=server.env)
    assert stored(server, "b/x.arrow").equals(pq.read_table(f"{name}.parquet"))
    assert list(server.objects) == ["b/x.arrow"]

    # Every look at the name comes just before the other writer.
    server.objects["b/x.arrow"] = b"theirs"
    server.intercept = lambda request: request.command == "HEAD" and request.answer(404)
    assert "it exists" in run("convert", f"{name}.parquet", target, env=server.env, code=1).stderr
    assert (server.objects, server.uploads) == ({"b/x.arrow": b"theirs"}, {})


@pytest.mark.parametrize("step", ["1", "3", "complete"])
@pytest.mark.parametrize(
    "args", [["convert", "large.parquet", "s3://b/x.arrow"], ["sql", "COPY 'large.parquet' TO 's3://b/x.floe'"]]
)
def test_a_failed_upload_is_aborted(server, args, step):
    def refuse(request):
        is_last = request.command == "POST" and "uploadId" in request.query
        return (request.query.get("partNumber") == step or step == "complete" and is_last) and request.answer(403)

    server.intercept = refuse
    pq.write_table(pa.concat_tables([LARGE, pa.table({"v": -LARGE["v"].to_numpy()[:500_000]})]), "large.parquet")
    assert "access denied" in run(*args, env=server.env, code=1).stderr
    assert (server.objects, server.uploads) == ({}, {})


@pytest.mark.parametrize("stores_it", [False, True])
@pytest.mark.parametrize("before", range(3))
def test_a_failed_copy_leaves_no_file(server, before, stores_it):
    def fail(request):
        if request.command == "PUT" and len(server.objects) == before:
            server.objects |= {request.key: request.body()} if stores_it else {}
            return request.answer(403)

    server.intercept = fail
    run("sql", PARTITIONED, env=server.env, code=1)
    assert server.objects == {}


@pytest.mark.parametrize(
    "args",
    [
        ["convert", "large.parquet", "s3://b/x.arrow", "--force"],
        ["sql", "COPY 'large.parquet' TO 's3://b/x.arrow' STORED AS FLOE"],
        ["sql", PARTITIONED],
    ],
)
def test_ctrl_c_stops_an_upload_and_undoes_it(server, args):
    def interrupt(request):
        if request.command == "PUT" and (request.query.get("partNumber") == "1" or len(server.objects) == 2):
            child.send_signal(signal.SIGINT)
            time.sleep(2)

    server.intercept, server.objects["b/x.arrow"] = interrupt, b"earlier"
    child = subprocess.Popen([os.environ["FLOE"], *args], env=server.env, stderr=subprocess.PIPE, text=True)
    assert "interrupted" in child.communicate(timeout=100)[1] and child.returncode == 1
    assert (server.objects, server.uploads) == ({"b/x.arrow": b"earlier"}, {})


def test_only_a_lack_of_progress_times_out(server):
    env = server.env | {"FLOE_IDLE_TIMEOUT": "1"}

    def trickle(request, pause):
        request.send_response(200)
        request.send_header("Transfer-Encoding", "chunked")
        request.end_headers()
        for line in [] if request.command == "HEAD" else [b"v\n", *(b"%d\n" % k for k in range(12)), b""]:
            request.wfile.write(b"%x\r\n%s\r\n" % (len(line), line))
            time.sleep(pause)
        return True

    server.intercept = lambda request: trickle(request, 0.2)
    assert run("convert", f"{server.url}/x.csv", "-", env=env).stdout.split() == ["v", *map(str, range(12))]
    server.intercept = lambda request: trickle(request, 30)
    assert "nothing moved" in run("convert", f"{server.url}/x.csv", "-", env=env, code=1).stderr

    def sip(request):
        if request.command == "PUT" and (left := int(request.headers["Content-Length"])):
            request.read = b"".join(
                time.sleep(0.3) or request.rfile.read(min(1 << 20, left - at)) for at in range(0, left, 1 << 20)
            )

    server.intercept = sip
    run("convert", "large.parquet", f"{server.url}/x.arrow", env=env)
    assert stored(server, "x.arrow").equals(LARGE)


def test_a_server_that_frames_ranges_in_chunks_can_be_queried(server):
    run("convert", "small.parquet", "s3://b/x.floe", env=server.env)

    def without_lengths(request):
        def answer(status, data=b"", headers=None):
            request.send_response(status)
            for name, value in ({"Transfer-Encoding": "chunked"} | (headers or {})).items():
                request.send_header(name, value)
            request.end_headers()
            request.wfile.write(b"" if request.command == "HEAD" else b"%x\r\n%s\r\n0\r\n\r\n" % (len(data), data))

        request.answer = answer

    server.intercept = without_lengths
    assert sql(f"SELECT v FROM '{server.url}/b/x.floe'", env=server.env) == ["1.5", "2.5"]


def test_what_http_cannot_do_is_refused_before_the_work(server):
    server.intercept = lambda request: request.command == "PUT" and request.answer(405)
    os.mkfifo("never.csv")
    assert "takes no uploads" in run("convert", "never.csv", f"{server.url}/x.floe", env=server.env, code=1).stderr
    assert "cannot list" in run("convert", f"{server.url}/folder/", "x.floe", env=server.env, code=1).stderr


def test_a_folder_of_objects_streams_without_files(server):
    for number in range(150):
        server.objects[f"b/in/day={number:03}/part"] = as_parquet(pa.table({"v": [number]}))
    server.objects |= {"b/in/": b"", "b/in/day=000/": b"", "b/in/_SUCCESS": b"x", "b/in/day=001_$folder$": b""}
    server.objects["b/in/day=150/large.parquet"] = as_parquet(LARGE)
    done = subprocess.run(
        [os.environ["FLOE"], "convert", "s3://b/in", "s3://b/out.arrow"],
        env=server.env | {"TMPDIR": "missing"},
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)),
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "note" not in done.stderr, done.stderr
    table = stored(server, "b/out.arrow")
    assert table[:150].to_pydict() == {"v": list(range(150)), "day": [f"{number:03}" for number in range(150)]}
    assert table["v"][150:].equals(LARGE["v"])


def test_patterns_and_markers_in_a_store(server):
    sql(PARTITIONED, env=server.env)
    server.objects |= {"b/t/": b"", "b/t/p=1/": b"", "b/t/_temporary/a.floe": b"unfinished"}
    for location, rows in [("t", 9), ("t/", 9), ("t/p=[12]/*.floe", 6), ("t/**/*.floe", 9), ("t/*=0/", 3)]:
        expected = [f"{v},{v % 3}" for v in range(9) if rows == 9 or (v % 3 == 0) == (rows == 3)]
        assert sql(f"SELECT v, p FROM 's3://b/{location}' ORDER BY v", env=server.env) == expected
        assert sorted(run("convert", f"s3://b/{location}", "-", env=server.env).stdout.split()[1:]) == expected


def test_profiles_and_public_buckets(server, tmp_path):
    server.objects["b/x.parquet"], seen = as_parquet(SMALL), []

    def note(request):
        seen.append(request.headers.get("Authorization", "nobody"))
        return request.key.startswith("latest/") and request.answer(404)

    server.intercept = note
    (tmp_path / ".aws").mkdir()
    (tmp_path / ".aws/credentials").write_text(
        "[a]\nx = 1\n[lab]\naws_access_key_id = dummy-lab\naws_secret_access_key=dummy"
    )
    (tmp_path / ".aws/config").write_text("[profile lab]\nregion = eu-north-1\n[profile sso]\nsso_session = s")

    def read(code=0, **more):
        return run("convert", "s3://b/x.parquet", "-", code=code, env=server.place | {"HOME": str(tmp_path)} | more)

    assert (
        read(AWS_PROFILE="lab").stdout == "v\n1.5\n2.5\n" and "=dummy-lab/" in seen[-1] and "/eu-north-1/" in seen[-1]
    )
    assert read(AWS_SKIP_SIGNATURE="true").stdout == "v\n1.5\n2.5\n" and seen[-1] == "nobody"
    assert "export-credentials" in read(1, AWS_PROFILE="sso").stderr
    assert "AWS_SKIP_SIGNATURE=true for a public bucket" in read(1).stderr
