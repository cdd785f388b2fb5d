//! Text as people have it gives the table of its clean form, or a message that says what to do.

use std::io::Write;

use arrow::array::*;
use arrow::datatypes::Float64Type;
use floe::convert::{Conversion, CsvOptions, DateOrder, DecimalMark};
use floe::file::WriterOptions;

use crate::support::tables::*;
use crate::support::{assert_fails, assert_same, try_collect, write};

const CLEAN: &str =
    "city,day,temp,count\nZürich,2024-01-13,-1.5,1200\nMálaga,2024-02-01,,7\n\"A, \"\"B\"\"\",2024-02-03,1234.25,\n";

fn read_with(bytes: impl AsRef<[u8]>, options: CsvOptions) -> floe::Result<RecordBatch> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("t.csv"), bytes).unwrap();
    try_collect(floe::convert::read([folder.path().join("t.csv")], &options)?)
}

fn read(bytes: impl AsRef<[u8]>) -> floe::Result<RecordBatch> {
    read_with(bytes, CsvOptions::new())
}

fn floats(name: &str, values: Vec<Option<f64>>) -> RecordBatch {
    table([(name, column(Float64Array::from(values)))])
}

#[test]
fn variants_give_the_clean_table() {
    let expected = table([
        ("city", column(StringArray::from(vec!["Zürich", "Málaga", "A, \"B\""]))),
        ("day", column(Date32Array::from(vec![19_735, 19_754, 19_756]))),
        ("temp", column(Float64Array::from(vec![Some(-1.5), None, Some(1234.25)]))),
        ("count", column(Int64Array::from(vec![Some(1200), Some(7), None]))),
    ]);
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    gzip.write_all(CLEAN.as_bytes()).unwrap();
    let with = |delimiter: &str| CLEAN.replace(',', delimiter).replace(&format!("A{delimiter}"), "A,");
    let days = |days: [&str; 3]| {
        CLEAN.replace("2024-01-13", days[0]).replace("2024-02-01", days[1]).replace("2024-02-03", days[2])
    };
    let texts = [
        CLEAN.to_owned(),
        CLEAN.trim_end().to_owned(),
        format!("\u{feff}{CLEAN}"),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",\n"),
        format!("\n{}\n", CLEAN.replace('\n', "\n\n  \n,,,\n")),
        format!("Weather, as \"measured\" in 2024\n\n{CLEAN}"),
        format!("Weather,,,\nExported,today,,\n{CLEAN}"),
        format!("Weather, at, three, places\n{CLEAN}"),
        format!("Exported,2024-01-05,by,me\n,Report,,\n{CLEAN}"),
        format!("Station 5, Berlin\n{}", with(";").replace('.', ",")),
        with(",\t"),
        days(["13.01.24", "01.02.24", "03.02.24"]),
        format!("sep=|\n{}", with("|")),
        with("\t"),
        with("  ,  "),
        with(";").replace('.', ","),
        with(";").replace("-1.5", "\u{2212}1,5").replace("1234.25", "1.234,25").replace("1200", "1.200"),
        CLEAN.replace("1234.25", "\"1,234.25\"").replace("1200", "\"1,200\""),
        CLEAN.replace(",,7", ",NA,\"7\"").replace("25,", "25,null"),
        CLEAN.replace(",,7", ",\"\",7").replace("25,", "25,#N/A"),
        days(["13/01/2024", "01/02/2024", "03/02/2024"]),
        days(["1/13/24", "2/1/24", "2/3/24"]),
        days(["13.01.2024", "1.2.2024", "2024/02/03"]),
        days(["13 Jan 2024", "01-Feb-2024", "\"February 3, 2024\""]),
    ];
    let encoded = [
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        CLEAN.chars().map(|c| c as u8).collect(),
        gzip.finish().unwrap(),
    ];
    for variant in texts.map(String::into_bytes).into_iter().chain(encoded) {
        let case = String::from_utf8_lossy(&variant);
        assert_same(&read(&variant).unwrap_or_else(|error| panic!("{case}: {error}")), &expected, &case);
    }
}

#[test]
fn a_code_page_is_guessed_or_named() {
    let text = "город\nМосква и Санкт-Петербург\nНижний Новгород\n";
    let (bytes, ..) = encoding_rs::WINDOWS_1251.encode(text);
    assert_eq!(read(&bytes).unwrap(), read(text).unwrap());
    let (bytes, ..) = encoding_rs::KOI8_R.encode("x\nда\n");
    assert_eq!(read_with(bytes, CsvOptions::new().with_encoding("koi8-r")).unwrap(), read("x\nда\n").unwrap());
}

#[test]
fn one_bare_column_loses_no_row() {
    let expected = floats("value", vec![Some(1.5), Some(2.0), None, Some(f64::NEG_INFINITY)]);
    for text in ["1.5\n2\nNA\n-inf\n", "value\n1.5\n2\n\"\"\n-Infinity", "A title\nvalue\n1.5\n2\nnull\n-INF\n"] {
        assert_same(&read(text).unwrap(), &expected, text);
    }
    assert_eq!(read("value\n1,5\n2,25\n").unwrap(), floats("value", vec![Some(1.5), Some(2.25)]));
    assert_eq!(read("NA\n1.5\n").unwrap(), floats("value", vec![None, Some(1.5)]));
    assert_eq!(read("a,1\nb,2\n").unwrap().num_rows(), 2);
}

#[test]
fn the_delimiter_and_header_that_fit_the_cells_win() {
    let cases = [
        ("JFK,NA\nLGA,1.5\nEWR,2.5", 3, 2),
        ("Title\n2024-01-01,5\n2024-01-02,7", 2, 2),
        ("1,a;b,2.5\n2,c;d,3.5", 2, 3),
        ("1,5;2,5\n3,5;4,5", 2, 2),
        ("note\nhello; there\nfoo; bar", 2, 1),
        ("temp\n1,5\n2,5e-3\n3,05", 3, 1),
        (",value\n0,1.5\n1,2.5", 2, 2),
        ("# a, b\n# c\nx,y\n1,2", 1, 2),
        ("name;price\nbolt, 5;1,25\nnut, 7;2,5", 2, 2),
        ("a,b\nx,y\nz,w", 2, 2),
    ];
    for (text, rows, columns) in cases {
        let batch = read(text).unwrap_or_else(|error| panic!("{text}: {error}"));
        assert_eq!((batch.num_rows(), batch.num_columns()), (rows, columns), "{text}");
    }
}

#[test]
fn several_files_settle_a_columns_type_together() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [("1.csv", "k;v\na;1\nb;1.234\n"), ("2.csv", "k;v\n"), ("3.csv", "k;v\nc;NA\nd;1.234,5\n")] {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    assert_eq!(
        super::read(folder.path())["v"].as_ref(),
        &Float64Array::from(vec![Some(1.0), Some(1234.0), None, Some(1234.5)])
    );
}

#[test]
fn times_keep_their_precision_and_zones_become_utc() {
    let zoned =
        TimestampMicrosecondArray::from(vec![1_372_953_600_000_001, 1_372_953_600_000_000, 1_372_953_600_000_000]);
    let text = "t\n2013-07-04T16:00:00.000001Z\n2013-07-04 21:30+05:30\n\"Thu, 04 Jul 2013 16:00:00 GMT\"\n";
    assert_eq!(read(text).unwrap(), table([("t", column(zoned.with_timezone("UTC")))]));
    let bare = TimestampMillisecondArray::from(vec![1_373_817_600_000, 1_373_760_000_000]);
    assert_eq!(read("t\n7/14/2013 4:00 PM\n7/14/2013\n").unwrap(), table([("t", column(bare))]));
    assert_fails(
        read("t\n2013-07-04T16:00Z\n2013-07-04T16:00\n"),
        "line 3, column \"t\": \"2013-07-04T16:00\" has no time zone",
    );
}

#[test]
fn ambiguity_names_the_option_that_settles_it() {
    let (dates, numbers) = ("d\n01/02/2024\n", "k;x\na;1,234\n");
    assert_fails(
        read(dates),
        "line 2, column \"d\": \"01/02/2024\" can be read in two ways; say which with --date-order",
    );
    assert_eq!(
        read_with(dates, CsvOptions::new().with_date_order(DateOrder::DayFirst)).unwrap(),
        read("d\n2024-02-01").unwrap()
    );
    assert_fails(read(numbers), "\"1,234\" can be read in two ways; say which with --decimal-mark");
    for (mark, clean) in [(DecimalMark::Point, "k,x\na,1234"), (DecimalMark::Comma, "k,x\na,1.234")] {
        assert_eq!(read_with(numbers, CsvOptions::new().with_decimal_mark(mark)).unwrap(), read(clean).unwrap());
    }
    for beside_other_decimals in ["a;b\n52.123;1,5\n", "a;b\n52.12;1,234\n"] {
        assert_fails(read(beside_other_decimals), "can be read in two ways");
    }
    assert_eq!(
        read_with("d\n01.02.2024", CsvOptions::new().with_date_order(DateOrder::MonthFirst)).unwrap(),
        read("d\n2024-01-02").unwrap()
    );
    assert_fails(read("k;x\na;1,5\nb;2.5\n"), "is not written as the other cells are");
}

#[test]
fn the_millionth_row_can_change_the_type_or_is_named() {
    let start = format!("x\n{}", "7\n".repeat(999_999));
    let batch = read(format!("{start}0.1\n")).unwrap();
    assert_eq!(batch["x"].as_primitive::<Float64Type>().values()[999_998..], [7.0, 0.1]);
    assert_fails(read(format!("{start}oops\n")), "line 1000001, column \"x\": \"oops\"");
    assert_eq!(
        read_with(format!("{start}oops\n"), CsvOptions::new().with_text_column("x")).unwrap().num_rows(),
        1_000_000
    );
}

#[test]
fn a_stray_word_or_byte_is_named_wherever_it_is() {
    let numbers = "1.5\n".repeat(20);
    assert_fails(read(format!("x\n#DIV/0!\n{numbers}")), "line 2, column \"x\": \"#DIV/0!\"");
    assert_fails(read(format!("x\n{numbers}(2.5)\n")), "line 22, column \"x\"");
    assert_fails(read(b"city\nM\xe1laga\nZ\xc3\xbcrich\nK\xc3\xb6ln\n"), "line 2 is not valid UTF-8");
}

#[test]
fn codes_and_long_whole_numbers_keep_every_digit() {
    let expected = table([
        ("zip", column(StringArray::from(vec!["01234", "98765"]))),
        ("big", column(UInt64Array::from(vec![u64::MAX, 0]))),
        ("huge", column(StringArray::from(vec!["18446744073709551617", "1"]))),
        ("country", column(StringArray::from(vec!["NA", "NO"]))),
    ]);
    assert_same(
        &read("zip,big,huge,country\n01234,18446744073709551615,18446744073709551617,NA\n98765,0,1,NO").unwrap(),
        &expected,
        "codes",
    );
}

#[test]
fn broken_rows_are_named() {
    assert_fails(read("a,b\n1,2\n3,4\r\n\n5,6,7\n"), "line 5 has 3 cells");
    assert_fails(read("a,b\n1,2\n3,4\n5"), "line 4 has 1 cells");
    assert_fails(read("a,b\n1,\"x\ny\"\n3,\"open\n4,z\n"), "line 4: a quote is never closed");
    assert_fails(read("a,b\n1,\"hello\n2,foo\n3,\"bar\n4,x"), "line 2: text follows a closing quote");
    assert_fails(read("\n\n"), "no rows");
}

#[test]
fn what_is_written_reads_back_to_the_same_bits() {
    let mut numbers = Numbers(1);
    let values = SPECIALS.into_iter().chain((0..5000).map(|_| f64::from_bits(numbers.next()))).map(Some);
    let x: Float64Array = [None].into_iter().chain(values).collect();
    let texts = [None, Some(""), Some(" a "), Some("a\r\n\"b\";\tc"), Some("NA"), Some("é")];
    let both =
        table([("te,xt", column(texts.into_iter().cycle().take(x.len()).collect::<StringArray>())), ("x", column(x))]);
    for batch in [both.clone(), both.project(&[1]).unwrap()] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("t.floe"), write(&batch, WriterOptions::new())).unwrap();
        for name in ["t.csv", "t.tsv", "t.csv.gz"] {
            Conversion::new([folder.path().join("t.floe")], folder.path().join(name)).run().unwrap();
            assert_same(&super::read(&folder.path().join(name)), &batch, name);
        }
    }
}
