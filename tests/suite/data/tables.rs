//! Sizes and counts on the 16 whole tables, beside the best of other programs.

use floe::codec::Goal;
use floe::file::WriterOptions;

use super::path;
use super::sizes::{SLACK, assert_mean_at_most, is_within_slack};
use crate::convert::read;
use crate::support::sql::{cells, measured, readings_at};
use crate::support::{assert_holds, open, write};

const PEERS: [&str; 4] = ["parquet-best", "vortex-compact", "pco", "openzl"];

/// Each table's name, and the bytes of its best peer.
fn best_peers() -> Vec<(String, f64)> {
    let text = std::fs::read_to_string(path("whole-tables/peer-bytes.csv")).unwrap();
    let rows: Vec<Vec<&str>> = text.lines().map(|line| line.split(',').collect()).collect();
    let best = |row: &Vec<&str>| {
        let sizes = rows[0].iter().zip(row).filter(|(peer, _)| PEERS.contains(peer));
        (row[0].to_owned(), sizes.map(|(_, bytes)| bytes.parse().unwrap()).fold(f64::MAX, f64::min))
    };
    assert_eq!(rows.len(), 17);
    rows[1..].iter().map(best).collect()
}

#[test]
#[ignore = "needs the data sets"]
fn whole_tables_are_smaller_than_their_best_peers() {
    let goals = [(Goal::Balanced, SLACK * 0.839, SLACK * 1.032), (Goal::Smallest, SLACK * 0.794, 1.00)];
    let mut ratios = [Vec::new(), Vec::new()];
    for (name, best) in best_peers() {
        let batch = read(&path(&format!("whole-tables/{name}.parquet")));
        for ((goal, _, worst), ratios) in goals.into_iter().zip(&mut ratios) {
            let file = open(&batch, WriterOptions::new().with_goal(goal));
            assert_holds(&file, &batch, &name);
            let ratio = file.metadata().size() as f64 / best;
            println!("{name}, {goal:?}: {} bytes, {ratio:.4} of its best peer", file.metadata().size());
            assert!(ratio <= worst, "{name}, {goal:?}: {ratio}");
            ratios.push(ratio);
        }
    }
    for ((goal, mean, _), ratios) in goals.into_iter().zip(ratios) {
        assert_mean_at_most(&format!("{goal:?} to the best peer"), ratios.into_iter(), mean);
    }
}

#[tokio::test]
#[ignore = "needs the data sets"]
async fn a_filter_on_a_coordinate_decodes_few_rows() {
    let (batch, folder) = (read(&path("whole-tables/nested-points.parquet")), tempfile::tempdir().unwrap());
    let path = folder.path().join("points.floe");
    std::fs::write(&path, write(&batch, WriterOptions::new())).unwrap();
    let greatest = cells(&readings_at(&path).await, "SELECT max(geometry.x) FROM readings").await;
    let sql = format!("SELECT * FROM readings WHERE geometry.x >= {greatest}");
    let (found, work) = measured(&readings_at(&path).await, &sql).await;
    println!("{sql}: {work:?} of {} rows", batch.num_rows());
    assert!(found.num_rows() > 0 && is_within_slack(work.values_decoded, 769), "{work:?}");
}
