"""A live table against a model in memory, through appends that drift, compactions, links, copies and misaimed verbs."""

import json
import random
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from generated import ROWS, attempt, query, seeds, succeed, table_of

STEPS = 30
SITES = np.array(["oslo", "Oslo", "a b", "x#1"])


class Life:
    def __init__(self, folder, seed):
        self.rng, self.folder, self.table = random.Random(seed), folder, folder / "t"
        self.batches, self.precious, self.next_id = [], {}, 0
        self.options = self.rng.choice([[], ["--sort-by", "site,id"]])
        self.options += self.rng.choice([[], ["--partition-by", "site"]])
        # Rows that are none of the table's have negative ids.
        self.foreign = folder / "foreign.floe"
        succeed("sql", f"COPY (SELECT -1 - value AS id FROM range(5)) TO '{self.foreign}'")
        if "--partition-by" not in self.options and self.rng.random() < 0.5:
            for name in ("a.floe", "old/b.floe", "old/c.floe"):
                (self.table / name).parent.mkdir(parents=True, exist_ok=True)
                self.batches.append(self.batch())
                succeed("convert", folder / "in.parquet", self.table / name)
        self.append()

    def batch(self):
        """Writes new rows to in.parquet. Their columns come and go, and `level` is whole in some batches."""
        rng = self.rng
        ids = self.next_id + np.random.default_rng(rng.randrange(99)).permutation(ROWS // 8 or rng.choice([1, 40, 400]))
        self.next_id += len(ids)
        optional = {"level": ids % 50 * rng.choice([1, 0.25]), "note": SITES[ids % 3], f"v{rng.randrange(3)}": ids / 10}
        columns = {"id": ids, "site": SITES[ids * 7 % 11 % len(SITES)], "value": np.sin(ids).round(3)}
        batch = pa.table(columns | {name: values for name, values in optional.items() if rng.random() < 0.7})
        pq.write_table(batch, self.folder / "in.parquet")
        return batch

    def any_folder(self):
        return self.rng.choice(sorted(path for path in self.table.rglob("*") if path.is_dir()))

    def any_file(self):
        return self.rng.choice(sorted(path for path in self.table.rglob("*.floe") if path.is_file()))

    def append(self):
        self.batches.append(self.batch())
        succeed("append", self.table, self.folder / "in.parquet", *self.options)

    def compact(self):
        options = self.rng.choice([[], ["--grace", "0"], ["--grace", "0", "--sort-by", "id"]])
        succeed("compact", self.table, *options)

    def link(self):
        target = self.rng.choice([self.any_folder(), self.any_file()])
        name = self.rng.choice(["latest", "site=latest"]) if target.is_dir() else "link.floe"
        link = self.rng.choice([self.table, self.table / "data"]) / name
        if not link.is_symlink() and not link.is_relative_to(target.resolve()):
            link.symlink_to(target.resolve())

    def copy(self):
        """A backup of a table's file, or a user's own file, perhaps named like one that compaction has replaced."""
        if self.rng.random() < 0.5:
            source, path = self.any_file(), self.table / "backup"
            path.mkdir(exist_ok=True)
            path /= source.name
            if len(source.name) < 20 or path.exists():
                return
        else:
            source, path = self.foreign, self.rng.choice([self.any_folder() / "mine.floe", self.table / "a.floe"])
            files = json.loads(succeed("inspect", "--json", self.table).stdout)["files"]
            if path.name == "a.floe" and any(file["path"] == "a.floe" for file in files):
                return
        shutil.copyfile(source, path)
        self.precious[path.resolve()] = path.read_bytes()

    def misaim(self):
        """A verb at a subfolder or a file inside the table must be refused, or else read no row twice."""
        inside, file, rows = self.any_folder(), self.any_file(), self.folder / "in.parquet"
        for args in [
            ("append", inside, rows),
            ("compact", inside, "--grace", "0"),
            ("convert", self.foreign, file, "--force"),
            ("recover", self.foreign, file, "--force"),
            ("sql", f"COPY (SELECT 1 AS id) TO '{file}'"),
            ("sql", f"COPY (SELECT 1 AS id) TO '{inside}/' STORED AS FLOE"),
        ]:
            assert attempt(*args).returncode != 0, args
        for place in (inside, f"{inside}/", f"{inside}/*.floe", f"{self.table}/*.floe", f"{self.table}/*/*.floe"):
            done = attempt(
                "sql", "--format=arrow", f"SELECT count(id) - count(DISTINCT id) FROM '{place}' WHERE id >= 0"
            )
            assert done.returncode != 0 or "backup" in str(place) or table_of(done)[0][0].as_py() == 0, place

    def check(self, table):
        model = pa.concat_tables(self.batches, promote_options="permissive").sort_by("id")
        names = ", ".join(model.column_names)
        found = query(f"SELECT {names} FROM '{table}' {'' if table == self.table else 'WHERE id >= 0'} ORDER BY id")
        assert found.cast(model.schema).equals(model)
        assert all(path.read_bytes() == content for path, content in self.precious.items())

    def lose_the_log(self):
        commits = sorted((self.table / "_floe").glob("*.commit"))
        if self.rng.random() < 0.5:
            (self.table / "_floe").rename(self.folder / "lost")
            self.precious = {path: content for path, content in self.precious.items() if "_floe" not in path.parts}
        else:
            for commit in commits[-self.rng.choice([1, 2]) :]:
                commit.write_bytes(commit.read_bytes()[:-1])
        assert attempt("sql", f"SELECT count(*) FROM '{self.table}'").returncode == 1


@pytest.mark.parametrize("seed", seeds(12))
def test_the_command(tmp_path, seed):
    life = Life(tmp_path, seed)
    steps = [life.append] * 6 + [life.compact] * 4 + [life.link, life.copy, life.copy, life.misaim]
    for _ in range(STEPS):
        life.rng.choice(steps)()
        if not ROWS:
            life.check(life.table)
    while life.next_id < ROWS:
        life.append()
    life.check(life.table)
    succeed("verify", life.table)
    life.lose_the_log()
    succeed("recover", life.table, tmp_path / "saved")
    life.check(tmp_path / "saved")
