//! The command, as a user runs it.

use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use arrow::array::Float64Array;
use arrow::ipc::reader::StreamReader;
use floe::file::WriterOptions;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::layouts::{interleaved, related};
use crate::support::tables::{column, readings, table, walk};
use crate::support::{collect, write};

struct Run {
    code: i32,
    bytes: Vec<u8>,
    out: String,
    err: String,
}

fn start(folder: &Path, program: &str, args: &[&str]) -> Child {
    let mut command = Command::new(program);
    command
        .args(args)
        .current_dir(folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

fn finish(child: Child) -> Run {
    let output = child.wait_with_output().unwrap();
    let [out, err] = [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes).into_owned());
    Run { code: output.status.code().unwrap_or(-1), bytes: output.stdout, out, err }
}

const FLOE: &str = env!("CARGO_BIN_EXE_floe");

fn floe(folder: &TempDir, args: &[&str], input: &str) -> Run {
    let mut child = start(folder.path(), FLOE, args);
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    finish(child)
}

#[track_caller]
fn ok(folder: &TempDir, args: &[&str]) -> Run {
    let run = floe(folder, args, "");
    assert_eq!(run.code, 0, "{args:?}: {}", run.err);
    run
}

/// A folder with `r.floe` in it.
fn folder() -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("r.floe"), write(&readings(3, 20_000), WriterOptions::new())).unwrap();
    folder
}

fn parse(text: &str) -> Value {
    serde_json::from_str(text).unwrap()
}

#[test]
fn convert_inspect_and_verify() {
    let folder = folder();
    ok(&folder, &["convert", "r.floe", "r.parquet"]);
    let options = ["--codec", "camel", "--index", "value=split", "--decimals", "value=1", "--sort-by", "sensor,ts"];
    let run = ok(&folder, &[&["convert", "r.parquet", "c.floe"], &options[..]].concat());
    assert!(run.out.is_empty() && run.err.contains("60000 rows") && run.err.contains(" -> "), "{}", run.err);
    assert!(ok(&folder, &["verify", "c.floe"]).out.contains("ok"));
    assert!(ok(&folder, &["inspect", "c.floe"]).out.contains("rounded to 1 decimals"));

    let described = parse(&ok(&folder, &["inspect", "c.floe", "--json"]).out);
    assert_eq!((&described["rows"], &described["sorted_by"]), (&json!(60_000), &json!(["sensor", "ts"])));
    let value = &described["columns"][2];
    assert_eq!(
        (&value["codecs"], &value["index"], &value["decimals"]),
        (&json!(["camel"]), &json!("split"), &json!(1))
    );
    ok(&folder, &["convert", "r.parquet", "c.floe", "--force", "--max-error", "value=0.5"]);
    assert_eq!(parse(&ok(&folder, &["inspect", "c.floe", "--json"]).out)["columns"][2]["max_error"], 0.5);
}

#[test]
fn series_references_and_leaves_are_shown_and_can_be_named() {
    let folder = tempfile::tempdir().unwrap();
    for (name, batch) in [("series.floe", interleaved(8, 2000)), ("related.floe", related(2000))] {
        std::fs::write(folder.path().join(name), write(&batch, WriterOptions::new())).unwrap();
    }
    let described = |input: &str, options: &[&str]| {
        ok(&folder, &[&["convert", input, "o.floe", "--force"], options].concat());
        parse(&ok(&folder, &["inspect", "o.floe", "--json"]).out)
    };
    assert_eq!(described("series.floe", &["--series", "none"])["series"], json!([]));
    let named = described("series.floe", &["--series", "host,metric", "--codec", "inner.coarse=neats"]);
    assert_eq!((&named["series"], &named["columns"][4]["regrouped"]), (&json!(["host", "metric"]), &json!(true)));
    let leaf = &named["columns"][5]["leaves"][0];
    assert_eq!((&leaf["name"], &leaf["codecs"]), (&json!("inner.coarse"), &json!(["neats"])));
    assert!(ok(&folder, &["inspect", "o.floe"]).out.contains("regrouped by host, metric"));

    assert_eq!(described("related.floe", &["--references", "none"])["columns"][15]["follows"], json!([]));
    assert_eq!(described("related.floe", &[])["columns"][15]["follows"], json!(["text"]));
    assert!(ok(&folder, &["inspect", "o.floe"]).out.contains("text copy follows text"));
}

#[test]
fn sql_prints_each_format_and_its_work() {
    let folder = folder();
    assert_eq!(floe(&folder, &["convert", "-", "t.floe"], "s,x\n\u{1b}[2J,NaN\nb,\n").code, 0);
    let print = |format| ok(&folder, &["sql", "SELECT * FROM 't.floe'", "--format", format]);
    assert_eq!(print("csv").out, "s,x\n\u{1b}[2J,NaN\nb,\n");
    assert_eq!(parse(&print("json").out), json!([{"s": "\u{1b}[2J", "x": "NaN"}, {"s": "b", "x": null}]));
    assert!(print("table").out.contains("| \\u{1b}[2J | NaN "));
    assert_eq!(collect(StreamReader::try_new(&print("arrow").bytes[..], None).unwrap()).num_rows(), 2);

    let script = "COPY (SELECT * FROM 'r.floe') TO 'r.parquet'; SELECT count(*) AS n FROM 'r.parquet';
        SELECT count(*) AS n FROM 'r.floe' WHERE sensor = 's002' AND ts = '2026-01-02';";
    let run = floe(&folder, &["sql", "--stats", "--format", "csv"], script);
    assert_eq!(run.out, "count\n60000\nn\n60000\nn\n1\n");
    let stats: Vec<Value> = run.err.lines().map(parse).collect();
    assert_eq!((stats.len(), &stats[0]["values_decoded"]), (3, &json!(180_000)));
    assert!(stats[2]["values_decoded"].as_u64() <= Some(1024) && stats[2]["elapsed_ms"].is_f64());
}

#[test]
fn a_bad_file_gets_one_line_with_its_name_and_the_cause() {
    let folder = folder();
    let sound = std::fs::read(folder.path().join("r.floe")).unwrap();
    let newer = [b"FLOE\x03", &sound[5..]].concat();
    let cases: [(&str, Option<&[u8]>, &str); 5] = [
        ("missing.floe", None, "o such file"),
        ("empty.floe", Some(b""), "empty"),
        ("foreign.floe", Some(b"PAR1 of another kind PAR1"), "not a Floe file"),
        ("short.floe", Some(&sound[..5000]), "truncated"),
        ("newer.floe", Some(&newer), "format version 3"),
    ];
    for (name, bytes, cause) in cases {
        bytes.inspect(|bytes| std::fs::write(folder.path().join(name), bytes).unwrap());
        let (select, create) =
            (format!("SELECT * FROM '{name}'"), format!("CREATE EXTERNAL TABLE t STORED AS FLOE LOCATION '{name}'"));
        for args in [
            &["inspect", name][..],
            &["verify", name],
            &["convert", name, "o.csv"],
            &["sql", &select],
            &["sql", &create],
        ] {
            let run = floe(&folder, args, "");
            let one_line = run.err.lines().count() == 1 && run.err.contains(name) && run.err.contains(cause);
            assert!(run.code == 1 && run.out.is_empty() && one_line, "{args:?}: {}", run.err);
        }
    }
}

#[test]
fn wrong_usage_exits_with_two() {
    let folder = folder();
    for options in [&["--codec", "gzip"], &["--max-error", "value=-1"], &["--index", "nope"], &["--goal", "fast"]] {
        assert_eq!(
            floe(&folder, &[&["convert", "r.floe", "o.floe"], &options[..]].concat(), "").code,
            2,
            "{options:?}"
        );
    }
    assert_eq!(floe(&folder, &["convert", "r.floe"], "").code, 2);
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}

#[test]
fn recover_saves_what_it_can_and_says_what_it_cannot() {
    let folder = folder();
    let sound = std::fs::read(folder.path().join("r.floe")).unwrap();
    std::fs::write(folder.path().join("cut.floe"), &sound[..sound.len() * 9 / 10]).unwrap();
    let run = ok(&folder, &["recover", "cut.floe", "saved.floe"]);
    assert!(run.err.contains("lost rows 40000..60000") && run.err.contains("saved 40000 rows"), "{}", run.err);
    assert!(ok(&folder, &["verify", "saved.floe"]).out.contains("40000 rows"));
}

#[test]
fn plots_show_fragments_and_escape_names() {
    let folder = tempfile::tempdir().unwrap();
    let batch = table([("<a&b>", column(Float64Array::from(walk(1, 3000))))]);
    std::fs::write(
        folder.path().join("t.floe"),
        write(&batch, WriterOptions::new().with_codec(floe::codec::Codec::Leats)),
    )
    .unwrap();
    ok(&folder, &["inspect", "t.floe", "--plot", "p.svg", "--column", "<a&b>", "--rows", "100..900"]);
    let svg = std::fs::read_to_string(folder.path().join("p.svg")).unwrap();
    assert!(svg.contains("&lt;a&amp;b&gt;, rows 100..900") && svg.contains("<polygon") && svg.contains("linear"));

    let report = parse(&ok(&folder, &["bench", "t.floe", "--json", "--plot", "b.svg"]).out);
    assert_eq!(report["columns"][0]["codecs"].as_array().unwrap().len(), floe::codec::Codec::ALL.len() + 2);
    assert!(std::fs::read_to_string(folder.path().join("b.svg")).unwrap().contains("chimp128"));
}

#[test]
fn help_has_examples_and_shells_get_completions() {
    let folder = tempfile::tempdir().unwrap();
    assert!(ok(&folder, &["--help"]).out.contains("floe convert weather.parquet"));
    assert!(ok(&folder, &["completions", "bash"]).out.contains("--max-error"));
}

#[test]
fn a_closed_pipe_ends_the_command_quietly() {
    let folder = folder();
    let select = |format| vec!["sql", "SELECT * FROM 'r.floe'", "--format", format];
    for args in [select("csv"), select("json"), select("table"), select("arrow"), vec!["convert", "r.floe", "-"]] {
        let mut child = start(folder.path(), FLOE, &args);
        drop(child.stdout.take());
        let run = finish(child);
        assert_eq!((run.code, run.err.as_str()), (0, ""), "{args:?}");
    }
}

#[cfg(unix)]
#[test]
fn signals_and_a_full_disk_leave_the_earlier_output() {
    let folder = folder();
    let files = || folder.path().read_dir().unwrap().count();
    std::fs::write(folder.path().join("o.floe"), "earlier").unwrap();

    // A limit on file size fails writes as a full disk does.
    let limited = format!("trap '' XFSZ; ulimit -f 8; exec '{FLOE}' convert r.floe o.floe --force");
    let run = finish(start(folder.path(), "sh", &["-c", &limited]));
    assert!(run.code == 1 && run.err.contains("o.floe: File too large") && files() == 2, "{}", run.err);

    for (signal, left) in [("INT", 2), ("TERM", 2), ("KILL", 3)] {
        // It waits on standard input, which stays open.
        let mut child = start(folder.path(), FLOE, &["convert", "-", "o.floe", "--force"]);
        let _input = child.stdin.take();
        while files() == 2 {
            assert!(child.try_wait().unwrap().is_none());
            std::thread::yield_now();
        }
        finish(start(folder.path(), "sh", &["-c", &format!("kill -{signal} {}", child.id())]));
        assert_ne!(finish(child).code, 0);
        assert_eq!(files(), left, "{signal}");
    }
    assert_eq!(std::fs::read(folder.path().join("o.floe")).unwrap(), b"earlier");
}
