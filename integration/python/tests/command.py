"""Runs the command that `FLOE` names."""

import os
import subprocess


def run(*args, code=0, env=None):
    done = subprocess.run([os.environ["FLOE"], *map(str, args)], capture_output=True, text=True, timeout=200, env=env)
    assert done.returncode == code, done.stderr
    return done


def sql(query, **options):
    """The rows of the last result, as lines of CSV."""
    return run("sql", "--format=csv", query, **options).stdout.splitlines()[1:]
