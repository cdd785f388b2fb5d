//! A query reads the files as they are when it runs, and a cached footer belongs to one object of one store.

use std::fs::File;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;
use std::sync::{Arc, Mutex};

use arrow::array::{ArrayRef, Float64Array, Int32Array, Int64Array};
use bytes::Bytes;
use floe::file::WriterOptions;
use floe::sql::FloeSessionExt;

use crate::support::sql::{cells, query, rows, session, try_query};
use crate::support::tables::{column, table};
use crate::support::{assert_fails, write};

fn file_of(values: ArrayRef) -> Bytes {
    write(&table([("v", values)]), WriterOptions::new())
}

/// Files of two-digit values have one size.
fn file(value: i64, rows: usize) -> Bytes {
    file_of(column(Int64Array::from(vec![value; rows])))
}

fn replace(path: &Path, bytes: &[u8]) {
    std::fs::write(path.with_extension("new"), bytes).unwrap();
    std::fs::rename(path.with_extension("new"), path).unwrap();
}

#[tokio::test]
async fn views_prepared_statements_tables_and_frames_see_the_files_of_today() {
    for name in ["t.floe", ""] {
        let (folder, session) = (tempfile::tempdir().unwrap(), &session(2));
        let (path, location) = (folder.path().join("t.floe"), format!("{}/{name}", folder.path().display()));
        replace(&path, &file(11, 10));
        let count = format!("SELECT count(*), max(v) FROM '{location}'");
        query(session, &format!("CREATE VIEW view AS {count}")).await;
        query(session, &format!("PREPARE prepared AS {count}")).await;
        query(session, &format!("CREATE EXTERNAL TABLE external STORED AS FLOE LOCATION '{location}'")).await;
        session.register_floe("registered", &location).await.unwrap();
        let frame = session.sql(&count).await.unwrap();

        for (value, len) in [(22, 99), (33, 5)] {
            replace(&path, &file(value, len));
            let tables = ["external", "registered"].map(|table| format!("SELECT count(*), max(v) FROM {table}"));
            for sql in ["SELECT * FROM view", "EXECUTE prepared", &tables[0], &tables[1]] {
                assert_eq!(cells(session, sql).await, format!("{len} {value}"), "{location}: {sql}");
            }
            assert_eq!(rows(&frame.clone().collect().await.unwrap()[0]), [[len.to_string(), value.to_string()]]);
        }
        std::fs::rename(&path, folder.path().join("other.floe")).unwrap();
        std::fs::write(folder.path().join("more.floe"), file(44, 2)).unwrap();
        match name {
            "" => assert_eq!(cells(session, "SELECT * FROM view").await, "7 44"),
            _ => assert_fails(try_query(session, "SELECT * FROM view").await, "t.floe: no such file"),
        }
    }
}

#[tokio::test]
async fn a_file_that_is_overwritten_with_its_size_and_time_is_read_again() {
    let (folder, session) = (tempfile::tempdir().unwrap(), &session(2));
    let (path, [first, second]) = (folder.path().join("t.floe"), [file(11, 10), file(22, 10)]);
    assert_eq!(first.len(), second.len());
    std::fs::write(&path, first).unwrap();
    let sql = format!("SELECT max(v) FROM '{}'", path.display());
    assert_eq!(cells(session, &sql).await, "11");
    let plan = session.sql(&sql).await.unwrap().create_physical_plan().await.unwrap();

    let mut handle = File::options().write(true).open(&path).unwrap();
    let time = handle.metadata().unwrap().modified().unwrap();
    handle.write_all(&second).unwrap();
    handle.set_modified(time).unwrap();
    assert_fails(datafusion::physical_plan::collect(plan, session.task_ctx()).await, "t.floe: the file was replaced");
    assert_eq!(cells(session, &sql).await, "22");
}

#[tokio::test]
async fn a_new_type_is_read_as_the_old_one_only_if_no_value_changes() {
    let (folder, session) = (tempfile::tempdir().unwrap(), &session(2));
    let path = folder.path().join("t.floe");
    replace(&path, &file_of(column(Int32Array::from(vec![1]))));
    query(session, &format!("CREATE VIEW v AS SELECT * FROM '{}'", path.display())).await;
    query(session, &format!("CREATE EXTERNAL TABLE declared (v INT) STORED AS FLOE LOCATION '{}'", path.display()))
        .await;

    replace(&path, &file_of(column(Float64Array::from(vec![2.0, 3.0]))));
    assert_eq!(cells(session, "SELECT sum(v) FROM v").await, "5");
    replace(&path, &file_of(column(Float64Array::from(vec![2.0, 3.5]))));
    for sql in ["SELECT sum(v) FROM v", "SELECT count(*) FROM v WHERE v = 3"] {
        let cause = "t.floe: column \"v\" was Int32 when the table was opened, and this file has Float64: Int32 cannot hold the value 3.5";
        assert_fails(try_query(session, sql).await, cause);
    }
    assert_eq!(cells(session, "SELECT sum(v) FROM declared").await, "5");
}

/// Serves `body` at every path, with `headers` and a time that never changes. Returns its URL.
#[cfg(feature = "convert")]
fn serve(body: Arc<Mutex<Bytes>>, headers: &'static str) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().map(Result::unwrap) {
            let lines = BufReader::new(&stream).lines().map(Result::unwrap);
            let request: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
            let (body, is_head) = (body.lock().unwrap().clone(), request[0].starts_with("HEAD"));
            let start = request.iter().find_map(|line| line.strip_prefix("range: bytes=")?.split_once('-'));
            let range =
                start.map_or(0..body.len(), |(first, last)| first.parse().unwrap()..last.parse::<usize>().unwrap() + 1);
            let head = format!(
                "HTTP/1.1 {}\r\n{headers}Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT\r\nConnection: close\r\n\
                Content-Length: {}\r\nContent-Range: bytes {}-{}/{}\r\n\r\n",
                if is_head { "200 OK" } else { "206 Partial Content" },
                range.len(),
                range.start,
                range.end - 1,
                body.len()
            );
            stream.write_all(&[head.as_bytes(), if is_head { &[] } else { &body[range] }].concat()).unwrap();
        }
    });
    url
}

#[cfg(feature = "convert")]
#[tokio::test]
async fn two_hosts_and_two_versions_with_one_path_size_and_time_are_told_apart() {
    for tag in ["", "ETag: W/\"1\"\r\n", "ETag: \"1\"\r\n"] {
        let runtime = floe::convert::runtime_env().unwrap();
        let session = datafusion::prelude::SessionContext::new_with_config_rt(Default::default(), runtime);
        session.enable_floe();
        let bodies = [11, 22].map(|value| Arc::new(Mutex::new(file(value, 10))));
        let queries = bodies.clone().map(|body| format!("SELECT max(v) FROM '{}/t.floe'", serve(body, tag)));
        assert_eq!([cells(&session, &queries[0]).await, cells(&session, &queries[1]).await], ["11", "22"], "{tag}");
        // A strong tag is the server's promise that the bytes are the same.
        if tag != "ETag: \"1\"\r\n" {
            *bodies[0].lock().unwrap() = file(33, 10);
            assert_eq!(cells(&session, &queries[0]).await, "33", "{tag}");
        }
    }
}
