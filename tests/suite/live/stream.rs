//! CSV that keeps coming.

use std::io::Write;
use std::sync::mpsc::channel;

use floe::convert::CsvOptions;
use floe::live::AppendOptions;

use super::Local;
use crate::support::assert_fails;

/// Sends each piece once the one before has been committed. Gives the rows of each commit.
fn feed(local: &Local, pieces: &[&str]) -> (floe::Result<()>, Vec<u64>) {
    let ((reader, mut writer), (told, commits), table) = (std::io::pipe().unwrap(), channel(), local.table.clone());
    let append = move || {
        table.append_stream(reader, &CsvOptions::new(), &AppendOptions::new(), |own| told.send(own.rows).unwrap())
    };
    let (appending, mut rows) = (std::thread::spawn(append), Vec::new());
    let (last, first) = pieces.split_last().unwrap();
    for piece in first {
        writer.write_all(piece.as_bytes()).unwrap();
        rows.extend(commits.recv());
    }
    writer.write_all(last.as_bytes()).unwrap();
    drop(writer);
    rows.extend(commits);
    (appending.join().unwrap(), rows)
}

#[test]
fn whole_rows_are_committed_while_the_text_goes_on_and_conventions_carry_over() {
    let local = Local::new();
    let pieces = [
        "day;v;note\n31/01/2024;1;5\" pipe\n01/0",
        "2/2024;2,5;a\n02/02/2024;3;\"two\n",
        "lines\"\nday;v;note\n03/02/2024;;7",
    ];
    let (result, rows) = feed(&local, &pieces);
    result.unwrap();
    assert_eq!(rows, [1, 1, 2]);
    let expected = "2024-01-31 1.0 5\" pipe; 2024-02-01 2.5 a; 2024-02-02 3.0 two\nlines; 2024-02-03 NULL 7";
    assert_eq!(local.cells("SELECT * FROM $t ORDER BY day"), expected);
}

#[test]
fn a_bad_line_is_named_and_what_came_before_its_batch_stays() {
    let local = Local::new();
    let (result, rows) = feed(&local, &["a,b\n1,2\n3,4\n", "5,6\n7,8,9\n"]);
    assert_fails(result, "the lines from 4 on were not added: line 5");
    assert_eq!((rows, local.cells("SELECT sum(a) FROM $t")), (vec![2], "4".into()));
}
