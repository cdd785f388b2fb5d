//! Keeps a table's schema metadata valid when its rows are merged, sorted or filtered.
//!
//! pandas stores an index such as the years 2000 to 2003 as a range, which is valid only while the rows are unchanged.
//! GeoParquet stores the bounding box of a file's geometries.

use std::collections::{BTreeSet, HashMap};

use arrow::datatypes::{Fields, Schema};
use serde_json::{Value, json};

use super::{Member, partitions, unmergeable};
use crate::error::Result;

type Metadata = HashMap<String, String>;

const PANDAS: &str = "pandas";
const GEO: &str = "geo";
/// Spark's own copy of the schema, which it trusts over the file's.
const SPARK: &str = "org.apache.spark.sql.parquet.row.metadata";

fn parse(metadata: &Metadata, key: &str) -> Option<Value> {
    serde_json::from_str(metadata.get(key)?).ok().filter(Value::is_object)
}

/// Applies `change` to the JSON under `key`, if there is any. The text is rewritten only if the value changes.
fn edit(metadata: &mut Metadata, key: &str, change: impl FnOnce(&mut Value)) {
    let Some(before) = parse(metadata, key) else { return };
    let mut after = before.clone();
    change(&mut after);
    if after != before {
        metadata.insert(key.into(), after.to_string());
    }
}

/// A pandas `RangeIndex`: row labels that are stored as a range.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct RangeIndex {
    pub name: Value,
    pub start: i64,
    pub stop: i64,
    pub step: i64,
}

impl RangeIndex {
    pub fn of(schema: &Schema) -> Option<Self> {
        let pandas = parse(schema.metadata(), PANDAS)?;
        let [index] = &pandas["index_columns"].as_array()?[..] else { return None };
        let number = |key: &str| index.get(key)?.as_i64();
        Some(Self {
            name: index.get("name")?.clone(),
            start: number("start")?,
            stop: number("stop")?,
            step: number("step")?,
        })
    }

    /// Returns whether the index carries more than each row's position.
    pub fn has_labels(&self) -> bool {
        !self.name.is_null() || self.start != 0 || self.step != 1
    }

    /// Concatenates `ranges` into one range. Returns `None` if one is missing, or does not continue the one before.
    pub fn concat(mut ranges: impl Iterator<Item = Option<Self>>) -> Option<Self> {
        let first = ranges.next()??;
        ranges.try_fold(first, |all, next| {
            next.filter(|next| *next == Self { start: all.stop, stop: next.stop, ..all.clone() })
                .map(|next| Self { stop: next.stop, ..all })
        })
    }

    pub fn is_for(&self, rows: usize) -> bool {
        let (span, step) = (i128::from(self.stop) - i128::from(self.start), i128::from(self.step));
        step != 0 && (span + step - step.signum()) / step == rows as i128
    }

    fn note(&self) -> String {
        let name = if self.name.is_null() { String::new() } else { format!(" {}", self.name) };
        format!(
            "pandas' range index{name} does not fit these rows, and is left out; reset_index() makes a column of it"
        )
    }

    /// Updates `metadata` to say that the labels are stored in `column` instead.
    pub fn move_to(&self, column: &str, metadata: &mut Metadata) {
        edit(metadata, PANDAS, |pandas| {
            pandas["index_columns"] = json!([column]);
            let described = json!({
                "name": self.name, "field_name": column, "pandas_type": "int64", "numpy_type": "int64", "metadata": null
            });
            pandas["columns"].as_array_mut().into_iter().for_each(|columns| columns.push(described.clone()));
        });
    }
}

fn set_range(metadata: &mut Metadata, range: Option<RangeIndex>) {
    let describe = |RangeIndex { name, start, stop, step }| json!({ "kind": "range", "name": name, "start": start, "stop": stop, "step": step });
    edit(metadata, PANDAS, |pandas| pandas["index_columns"] = range.into_iter().map(describe).collect());
}

/// Returns the schema metadata for the concatenated rows of `members`, whose merged fields are `fields`.
pub(super) fn merge(members: &[Member], fields: &Fields, notes: &mut Vec<String>) -> Result<Metadata> {
    let mut metadata: Metadata = members.iter().rev().flat_map(|member| member.schema.metadata().clone()).collect();
    metadata.remove(partitions::KEY);
    if members.len() < 2 {
        return Ok(metadata);
    }
    if members.iter().any(|member| member.schema.fields() != fields) {
        metadata.remove(SPARK);
    }
    let differs = |key: &&String| {
        ![PANDAS, GEO].contains(&key.as_str())
            && members
                .iter()
                .filter_map(|member| member.schema.metadata().get(*key))
                .any(|value| *value != metadata[*key])
    };
    let differing: BTreeSet<&String> = metadata.keys().filter(differs).collect();
    notes.extend(
        differing.iter().map(|key| format!("the files differ in the metadata {key:?}; the first one's is kept")),
    );
    merge_pandas(members, fields, &mut metadata, notes);
    merge_geo(members, &mut metadata)?;
    Ok(metadata)
}

fn merge_pandas(members: &[Member], fields: &Fields, metadata: &mut Metadata, notes: &mut Vec<String>) {
    let Some(first) = members.iter().find(|member| member.schema.metadata().contains_key(PANDAS)) else { return };
    if RangeIndex::of(&first.schema).is_some() {
        let ranges: Vec<_> = members.iter().map(|member| RangeIndex::of(&member.schema)).collect();
        let combined = RangeIndex::concat(ranges.iter().cloned());
        let lost = ranges.iter().flatten().find(|range| combined.is_none() && range.has_labels());
        notes.extend(lost.map(RangeIndex::note));
        set_range(metadata, combined);
    }
    // pandas would cast a column back to the type that its metadata records.
    edit(metadata, PANDAS, |pandas| {
        for column in pandas["columns"].as_array_mut().into_iter().flatten().filter(|column| column.is_object()) {
            let name = column["field_name"].as_str().unwrap_or_default();
            let types =
                [first.schema.fields(), fields].map(|fields| fields.find(name).map(|(_, field)| field.data_type()));
            let has_changed = types[0].zip(types[1]).is_some_and(|(original, merged)| {
                !super::holds(merged, original) || original.is_numeric() && original != merged
            });
            if has_changed {
                (column["pandas_type"], column["numpy_type"], column["metadata"]) =
                    (json!("object"), json!("object"), Value::Null);
            }
        }
    });
}

fn merge_geo(members: &[Member], metadata: &mut Metadata) -> Result<()> {
    let Some(mut geo) = parse(metadata, GEO) else { return Ok(()) };
    for (name, merged) in shapes(&mut geo) {
        let mut first = None;
        for member in members.iter().filter(|member| member.schema.index_of(name).is_ok()) {
            let member_geo =
                parse(member.schema.metadata(), GEO).map_or(Value::Null, |geo| geo["columns"][name].clone());
            let first = *first.get_or_insert(&member.name);
            if let Some(key) =
                ["crs", "edges"].into_iter().find(|key| member_geo.is_object() && member_geo[key] != merged[key])
            {
                return Err(unmergeable(&format!(
                    "column {name:?} has one {key} in {first} and another in {}",
                    member.name
                )));
            }
            let (known, more) = (merged["geometry_types"].as_array(), member_geo["geometry_types"].as_array());
            // An empty list allows any type.
            let both = known.zip(more).filter(|(known, more)| !known.is_empty() && !more.is_empty());
            let types: BTreeSet<_> =
                both.iter().flat_map(|(known, more)| known.iter().chain(*more)).filter_map(Value::as_str).collect();
            let (types, around) = (json!(types), box_around(&merged["bbox"], &member_geo["bbox"]));
            set_extent(merged, types, around);
        }
    }
    edit(metadata, GEO, |stored| *stored = geo);
    Ok(())
}

/// Returns the name and GeoParquet metadata of each geometry column.
fn shapes(geo: &mut Value) -> impl Iterator<Item = (&String, &mut Value)> {
    geo["columns"].as_object_mut().into_iter().flatten().filter(|(_, column)| column.is_object())
}

fn set_extent(column: &mut Value, types: Value, around: Option<Vec<f64>>) {
    column["geometry_types"] = types;
    match around {
        Some(around) => column["bbox"] = json!(around),
        None => drop(column.as_object_mut().and_then(|column| column.remove("bbox"))),
    }
}

/// Returns the union of two bounding boxes, each given as its minimum corner and then its maximum. Returns `None` if
/// they cannot be combined: a box that crosses the 180th meridian has no simple union.
fn box_around(a: &Value, b: &Value) -> Option<Vec<f64>> {
    let corners = |value: &Value| {
        let numbers: Vec<f64> = value.as_array()?.iter().map(Value::as_f64).collect::<Option<_>>()?;
        (numbers.len() >= 4 && numbers[0] <= numbers[numbers.len() / 2]).then_some(numbers)
    };
    let (a, b) = corners(a).zip(corners(b)).filter(|(a, b)| a.len() == b.len())?;
    Some((0..a.len()).map(|at| if at < a.len() / 2 { a[at].min(b[at]) } else { a[at].max(b[at]) }).collect())
}

/// Returns the metadata of `schema` that is still valid after its rows are sorted.
pub(crate) fn of_sorted(schema: &Schema) -> Metadata {
    let mut metadata = schema.metadata().clone();
    if RangeIndex::of(schema).is_some() {
        set_range(&mut metadata, None);
    }
    metadata
}

/// How the rows of a query's result relate to the rows of its table.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rows {
    Changed,
    /// The result has all the table's rows, in order.
    Unchanged,
    /// The result has this many rows, in order. It is the whole table if the table has no more.
    InOrder(usize),
}

/// Returns the metadata of `schema` that is still valid for a query's result.
pub(crate) fn of_result(schema: &Schema, rows: Rows, notes: &mut Vec<String>) -> Metadata {
    let holds =
        |range: &RangeIndex| rows == Rows::Unchanged || matches!(rows, Rows::InOrder(rows) if range.is_for(rows));
    let mut metadata = schema.metadata().clone();
    if let Some(range) = RangeIndex::of(schema).filter(|range| !holds(range)) {
        notes.extend(range.has_labels().then(|| range.note()));
        set_range(&mut metadata, None);
    }
    let has = |name: &str| schema.index_of(name).is_ok();
    if parse(&metadata, GEO).is_some_and(|geo| geo["primary_column"].as_str().is_some_and(|name| !has(name))) {
        metadata.remove(GEO);
    }
    edit(&mut metadata, GEO, |geo| {
        geo["columns"].as_object_mut().into_iter().for_each(|columns| columns.retain(|name, _| has(name)));
        shapes(geo).filter(|_| rows == Rows::Changed).for_each(|(_, column)| set_extent(column, json!([]), None));
    });
    let lists_the_columns = |spark: Value| {
        let names = spark["fields"].as_array().into_iter().flatten().map(|field| field["name"].as_str());
        names.eq(schema.fields().iter().map(|field| Some(field.name().as_str())))
    };
    if rows == Rows::Changed || !parse(&metadata, SPARK).is_some_and(lists_the_columns) {
        metadata.remove(SPARK);
    }
    metadata
}
