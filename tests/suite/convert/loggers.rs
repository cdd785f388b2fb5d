//! Text as loggers and data services write it.

use floe::convert::CsvOptions;

use super::{cells, convert};
use crate::support::assert_fails;

/// The names with their units, the cells, and the notes.
fn read(text: &str, options: &[(&str, &str)]) -> floe::Result<[String; 3]> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.txt"), text).unwrap();
    let options =
        options.iter().try_fold(CsvOptions::new(), |options, (option, setting)| options.set(option, setting))?;
    let (batch, notes) = convert(&folder.path().join("t.txt"), options)?;
    let name = |field: &arrow::datatypes::FieldRef| {
        field.metadata().get("unit").map_or(field.name().clone(), |unit| format!("{} [{unit}]", field.name()))
    };
    Ok([Vec::from_iter(batch.schema().fields().iter().map(name)).join(", "), cells(&batch), notes])
}

#[track_caller]
fn assert_reads(text: &str, options: &[(&str, &str)], [names, rows, note]: [&str; 3]) {
    let found = read(text, options).unwrap_or_else(|error| panic!("{text}: {error}"));
    assert_eq!([&found[0], &found[1]], [names, rows], "{text}");
    assert!(found[2].contains(note) && found[2].is_empty() == note.is_empty(), "{text}: {}", found[2]);
}

const DATA: &str = "2024-01-13,1.5,7\n2024-01-14,2.5,8\n2024-01-15,3.5,9\n";
const ROWS: &str = "2024-01-13 1.5 7; 2024-01-14 2.5 8; 2024-01-15 3.5 9";

#[test]
fn rows_beneath_the_names_are_units_levels_or_widths() {
    let cases = [
        (
            "day,temp,wind\nUTC,degC,m/s\n",
            "day [UTC], temp [degC], wind [m/s]",
            "line 2 was taken for the columns' units",
        ),
        ("day,temp,wind\n,-,-\n", "day, temp, wind", "line 2 was taken for a header line"),
        ("day,temp,wind\n,°C,(knots)\n", "day, temp [°C], wind [knots]", "units"),
        ("Plot 4\n\nday,temp,wind\n,degrees_north,1\n", "day, temp [degrees_north], wind [1]", "title"),
        (
            "TOA5,Plot,CR300\nday,temp,wind\nTS,Deg C,arb\n,Avg,Smp\n",
            "day [TS], temp [Deg C], wind [arb]",
            "statistics",
        ),
        (
            "# USGS, \"provisional\n#\nday,temp,wind\n20d,14n,5s\n",
            "day, temp, wind",
            "line 4 was taken for a header line",
        ),
        ("day,temp,wind\n---,----,----\n", "day, temp, wind", "line 2 was taken for a header line"),
        ("day,temp,temp\n,min,max\n", "day, temp_min, temp_max", "a part of the columns' names"),
        ("Price,Close,Volume\nTicker,ABC,ABC\nDate,,\n", "Date, Close_ABC, Volume_ABC", "line 3"),
        ("Weather,at,sea\nday,Temp (°C),RH (%)\n", "day, Temp (°C), RH (%)", "title"),
    ];
    for (header, names, note) in cases {
        assert_reads(&format!("{header}{DATA}"), &[], [names, ROWS, note]);
    }
    let odd = format!("made,by,hand\nday,temp,wind\nwhen,warmth,puff\nfirst,second,third\n{DATA}");
    assert_reads(&odd, &[("header_line", "2")], ["day [when], temp [warmth], wind [puff]", ROWS, "line 4"]);
    assert_reads("site,unit,v\na,m/s,NA\nb,kg,1\n", &[], ["site, unit, v", "a m/s NULL; b kg 1", ""]);
}

#[test]
fn comments_and_repeated_headers_are_left_out_with_a_note() {
    let (header, lines) = ("day,temp,wind\n", Vec::from_iter(DATA.split_inclusive('\n')));
    let between = |more: &str| format!("{header}{}{more}{}{}", lines[0], lines[1], lines[2]);
    for comment in ["# restarted\n", "#2024-01-13,9.9,9\n", "  # said \"stop, twice\n"] {
        assert_reads(&between(comment), &[], ["day, temp, wind", ROWS, "line 3 was left out as a comment"]);
    }
    assert_reads(&between("% x\n% y\n"), &[("comment", "%")], ["day, temp, wind", ROWS, "2 lines from line 3"]);
    assert_fails(read(&between("# restarted\n"), &[("comment", "none")]), "line 3 has 1 cells");
    for repeat in [header, "\u{feff}\"day\",temp,wind\n"] {
        assert_reads(&between(repeat), &[], ["day, temp, wind", ROWS, "line 3 was left out as a repeat"]);
    }
    assert_reads(
        &format!("{}{header}{DATA}", "# about, the; data\n".repeat(300)),
        &[],
        ["day, temp, wind", ROWS, "above line 301"],
    );
    assert_reads(&format!("#day,temp,wind\n{DATA}"), &[], ["#day, temp, wind", ROWS, ""]);
    assert_reads(
        &"t,v\ns,V\n1,2.5\n3,4.5\n".repeat(2),
        &[],
        ["t [s], v [V]", "1 2.5; 3 4.5; 1 2.5; 3 4.5", "2 lines from line 5"],
    );
    assert_fails(read(&between("day,wind,temp\n"), &[]), "line 3 is the header of a table with other columns");
}

#[test]
fn a_cell_that_starts_like_a_comment_is_data() {
    assert_reads("colour,n\n#ff0000,1\n#00ff00,2\n", &[], ["colour, n", "#ff0000 1; #00ff00 2", ""]);
    assert_reads("tag,n\nred,1\n#1,2\n# a, note\nblue,3\n", &[], ["tag, n", "red 1; #1 2; blue 3", "line 4"]);
    assert_reads("#a,1\nb,2\nc,3\n", &[], ["column_1, column_2", "#a 1; b 2; c 3", "not a header"]);
    assert_reads("v,n\n1.5,1\n#N/A,2\n", &[], ["v, n", "1.5 1; NULL 2", ""]);
    assert_reads("#,name\n1,a\n2,b\n", &[], ["#, name", "1 a; 2 b", ""]);
}

#[test]
fn columns_may_be_aligned_by_spaces() {
    let cases = [
        (
            "year  month    ppm\n2024      1  420.5\n 2024    12  421.5 \n",
            "year, month, ppm",
            "2024 1 420.5; 2024 12 421.5",
        ),
        ("# CO2, in air\n# year  ppm\n2023  1.5\n2024 \t 2.5\n", "year, ppm", "2023 1.5; 2024 2.5"),
        (
            "#YY  MM WSPD\n#yr  mo m/s\n2024 1   1.5\n2024 2  12.5\n",
            "YY [yr], MM [mo], WSPD [m/s]",
            "2024 1 1.5; 2024 2 12.5",
        ),
        (
            "time v\n2024-01-13 10:00 1.5\n2024-01-13 11:00 2.5\n",
            "time, v",
            "2024-01-13T10:00:00 1.5; 2024-01-13T11:00:00 2.5",
        ),
        ("city      temp\nNew York   1.5\nOslo      -2.5\n", "city, temp", "New York 1.5; Oslo -2.5"),
        ("1.5 2.5\n3.5 4.5\n", "column_1, column_2", "1.5 2.5; 3.5 4.5"),
    ];
    for (text, names, rows) in cases {
        assert_reads(text, &[], [names, rows, "aligned by spaces"]);
    }
    assert_reads("a  b\nx   y\n", &[("delimiter", " ")], ["a, b", "x y", ""]);
    assert_reads("a b c\n1  3\n4 5 6\n", &[("delimiter", " ")], ["a, b, c", "1 NULL 3; 4 5 6", ""]);
    assert_reads("n\n1 234\n5 678\n", &[], ["n", "1234; 5678", "one number"]);
    assert_reads("street name\nHigh Street\nLow Road\n", &[], ["street name", "High Street; Low Road", ""]);
}

#[test]
fn the_hour_24_is_the_start_of_the_next_day() {
    assert_reads(
        "t\n2024-12-31 24:00\n31.12.2024 24:00:00.000\n",
        &[],
        ["t", "2025-01-01T00:00:00; 2025-01-01T00:00:00", ""],
    );
    assert_reads("t\n2024-02-28T24:00:00+01:00\n", &[], ["t", "2024-02-28T23:00:00Z", ""]);
    assert_fails(read(&format!("t\n{}2024-01-01 24:30\n", "2024-01-01 23:00\n".repeat(9)), &[]), "24:30");
}

#[test]
fn totals_are_left_out_only_if_they_cannot_be_data_or_add_up() {
    for totals in ["Total,7.5,24\n", "SUMME:,7.5\nMittelwert,2.5,8\n"] {
        assert_reads(
            &format!("day,temp,wind\n{DATA}{totals}"),
            &[],
            ["day, temp, wind", ROWS, "the totals from line 5"],
        );
    }
    assert_reads("firm,n\nShell,1\nBP,2\nTotal,3\n", &[], ["firm, n", "Shell 1; BP 2", "totals from line 4"]);
    assert_reads("firm,n\nShell,1\nBP,2\nTotal,3\n", &[("totals", "keep")], ["firm, n", "Shell 1; BP 2; Total 3", ""]);
    assert_reads(
        "firm,n\nShell,1\nBP,2\nTotal,9\n",
        &[],
        ["firm, n", "Shell 1; BP 2; Total 9", "line 4 may be a total"],
    );
    assert_reads("firm,n\nShell,1\nTotal,1\nBP,2\n", &[], ["firm, n", "Shell 1; Total 1; BP 2", ""]);
}

#[test]
fn numbers_are_read_as_times_when_asked() {
    let cases = [
        ("s", "1700000000\n1.7e9\nNA", "2023-11-14T22:13:20Z; 2023-11-14T22:13:20Z; NULL"),
        ("s", "1700000000.123456789\n-0.5", "2023-11-14T22:13:20.123456789Z; 1969-12-31T23:59:59.500Z"),
        ("ms", "1700000000123", "2023-11-14T22:13:20.123Z"),
        ("us", "1700000000000001", "2023-11-14T22:13:20.000001Z"),
        ("ns", "1700000000000000001", "2023-11-14T22:13:20.000000001Z"),
        ("excel", "45292\n1\n61", "2024-01-01; 1900-01-01; 1900-03-01"),
        ("excel", "45292.3333333333", "2024-01-01T08:00:00"),
        ("excel1904", "43830.5", "2024-01-01T12:00:00"),
    ];
    for (unit, cells, times) in cases {
        assert_reads(&format!("t\n{cells}\n"), &[("time", &format!("t={unit}"))], ["t", times, ""]);
    }
    assert_fails(read("t\n1\n1700000000000000001\n", &[("time", "t=s")]), "line 3, column \"t\"");
    assert_fails(read("t\n1\n", &[("time", "u=s")]), "no column \"u\"");
    assert_fails(read("t\n1\n", &[("time", "t=days")]), "excel1904");
}

#[test]
fn a_short_date_is_read_in_the_order_in_which_its_rows_advance() {
    let logged = |date: fn(u32) -> String| {
        let rows = (20..24).flat_map(|day| [0, 6, 12, 18].map(|hour| format!("{} {hour:02}:00,1\n", date(day))));
        let [_, cells, _] = read(&format!("t,v\n{}", String::from_iter(rows)), &[]).unwrap();
        assert!(cells.starts_with("2022-05-20T00:00:00 1;") && cells.ends_with("2022-05-23T18:00:00 1"), "{cells}");
    };
    logged(|day| format!("22/05/{day}"));
    logged(|day| format!("{day}/05/22"));
    assert_reads("t,v\n22/05/20,1\n", &[("date_order", "ymd")], ["t, v", "2022-05-20 1", ""]);
    assert_reads("t,v\n22/05/20,1\n", &[], ["t, v", "2020-05-22 1", "--date-order"]);
}
