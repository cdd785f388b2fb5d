"""What the generated tests share. `.ci/soak` runs them at a real size through the variables that are read here."""

import os
import subprocess

import pyarrow as pa

# The rows of a whole table, or none for the few hundred that the tests choose.
ROWS = int(os.environ.get("FLOE_TEST_ROWS", "0"))


def seeds(usual):
    """`FLOE_TEST_SEEDS=50` runs that many, and `7..8` only the seed 7."""
    first, _, end = os.environ.get("FLOE_TEST_SEEDS", str(usual)).rpartition("..")
    return range(int(first or 0), int(end))


def attempt(*args):
    """Runs the command, which may refuse. Small inputs get tiny thresholds, so they spill and make checkpoints."""
    env = {**os.environ, "FLOE_TINY_THRESHOLDS": "0" if ROWS else "1"}
    done = subprocess.run([os.environ["FLOE"], *map(str, args)], capture_output=True, timeout=900, env=env)
    assert done.returncode in (0, 1, 2) and b"bug" not in done.stderr, done.stderr.decode()
    return done


def succeed(*args):
    done = attempt(*args)
    assert done.returncode == 0, f"{args}: {done.stderr.decode()}"
    return done


def table_of(done):
    return pa.ipc.open_stream(done.stdout).read_all()


def query(sql):
    return table_of(succeed("sql", "--format=arrow", sql))
