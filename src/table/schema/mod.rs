//! Merges the schemas of several files into one.
//!
//! Columns are matched by name. A column that some files lack becomes nullable, and a column whose [`types`] differ
//! takes a type that holds every value [exactly](exact). That can depend on the values: `Int64` and `Float64` merge
//! unless an integer is beyond 2⁵³. So a [`Merge`] proposes types, its caller runs each [`CastCheck`], and the merge
//! proposes other types if a check fails.

mod dictionaries;
pub(crate) mod exact;
pub(crate) mod infer;
pub(crate) mod labels;
pub(crate) mod metadata;
pub(crate) mod partitions;
mod types;

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use arrow::datatypes::{DataType, Field, Schema, SchemaRef};
use types::{ATTEMPTS, Merger};

use crate::error::{Error, Result};

pub(crate) use types::{always_fits, holds, is_utc, nanoseconds_in, same_keys};

/// One of a table's files.
pub(crate) struct Member {
    pub name: String,
    pub schema: SchemaRef,
    /// The columns that are known to have only nulls. Their types need not fit.
    pub empty: BTreeSet<usize>,
}

/// A check that the caller must run: one file's column may have a value that the proposed type cannot hold.
pub(crate) struct CastCheck {
    pub member: usize,
    /// The column's index in the file.
    pub column: usize,
    pub to: DataType,
    /// The column's index in the merged schema.
    merged: usize,
}

pub(crate) struct Merge<'a> {
    members: &'a [Member],
    /// Empty if all the files have the same fields.
    columns: Vec<Column>,
}

struct Column {
    /// The index of each file that has the column, and the column's index in that file.
    places: Vec<(usize, usize)>,
    /// The remaining candidate fields. The last is the current proposal.
    proposals: Vec<Field>,
    /// The conflicting metadata that was dropped from the candidates.
    conflicts: BTreeSet<(String, String)>,
    is_checked: bool,
    /// Why the first proposal was rejected.
    refusal: Option<String>,
}

impl<'a> Merge<'a> {
    pub fn new(members: &'a [Member]) -> Result<Self> {
        if members.iter().all(|member| member.schema.fields() == members[0].schema.fields()) {
            return Ok(Self { members, columns: Vec::new() });
        }
        let (mut places, mut numbers) = (Vec::<Vec<(usize, usize)>>::new(), HashMap::new());
        for (member, Member { name, schema, .. }) in members.iter().enumerate() {
            let mut seen = HashSet::new();
            for (column, field) in schema.fields().iter().enumerate() {
                if !seen.insert(field.name()) {
                    return Err(unmergeable(&format!("{name} has column {:?} twice", field.name())));
                }
                let number = *numbers.entry(field.name()).or_insert(places.len());
                places.resize(places.len().max(number + 1), Vec::new());
                places[number].push((member, column));
            }
        }
        Ok(Self {
            members,
            columns: places.into_iter().map(|places| Column::new(members, places)).collect::<Result<_>>()?,
        })
    }

    /// Returns the checks that the proposed types still need, in file order. If there are none, the types are final.
    pub fn pending_checks(&mut self) -> Vec<CastCheck> {
        let mut checks = Vec::new();
        for (merged, table_column) in
            self.columns.iter_mut().enumerate().filter(|(_, table_column)| !table_column.is_checked)
        {
            table_column.is_checked = true;
            let to = table_column.proposed().data_type();
            for &(member, column) in &table_column.places {
                let Member { schema, empty, .. } = &self.members[member];
                if !empty.contains(&column) && !always_fits(to, schema.field(column).data_type()) {
                    checks.push(CastCheck { member, column, to: to.clone(), merged });
                }
            }
        }
        checks.sort_by_key(|check| check.member);
        checks
    }

    /// Reports that `check` found a value that does not fit. Fails if there is no other type to propose.
    pub fn refuse(&mut self, check: &CastCheck, cause: &Error) -> Result<()> {
        let (members, column) = (self.members, &mut self.columns[check.merged]);
        if column.proposed().data_type() != &check.to {
            return Ok(());
        }
        let place = (check.member, check.column);
        let file_type = field_at(members, place).data_type();
        let others =
            || column.places.iter().copied().filter(|&other| field_at(members, other).data_type() != file_type);
        let other = others().find(|&other| field_at(members, other).data_type() == &check.to).or(others().next());
        let refusal = format!("{}, and {cause} of the first", contrast(members, place, other.unwrap_or(place)));
        let refusal = column.refusal.get_or_insert(refusal);
        column.proposals.pop();
        column.is_checked = false;
        if column.proposals.is_empty() { Err(unmergeable(refusal)) } else { Ok(()) }
    }

    /// Returns the merged schema, with the proposed types.
    pub fn finish(self, notes: &mut Vec<String>) -> Result<SchemaRef> {
        let fields = match self.members.first().filter(|_| self.columns.is_empty()) {
            Some(first) => first.schema.fields().clone(),
            None => self.columns.iter().map(|column| column.proposed().clone()).collect(),
        };
        for (field, key) in self.columns.iter().flat_map(|column| &column.conflicts) {
            notes.push(format!("the files differ in the metadata {key:?} of {field:?}, so it is left out"));
        }
        let metadata = metadata::merge(self.members, &fields, notes)?;
        Ok(Arc::new(Schema::new_with_metadata(fields, metadata)))
    }
}

impl Column {
    fn new(members: &[Member], places: Vec<(usize, usize)>) -> Result<Self> {
        let (empty, filled): (Vec<_>, Vec<_>) =
            places.iter().copied().partition(|(member, column)| members[*member].empty.contains(column));
        let is_optional =
            places.len() < members.len() || places.iter().any(|&place| field_at(members, place).is_nullable());
        let first = filled.first().copied().unwrap_or(places[0]);
        let (mut proposals, mut conflicts) = (Vec::new(), BTreeSet::new());
        for finest in ATTEMPTS {
            let (mut merger, mut field) = (Merger::new(finest), field_at(members, first).clone());
            for &place in filled.iter().skip(1) {
                let merged = merger.fields(&field, field_at(members, place));
                field = merged.ok_or_else(|| unmergeable(&contrast(members, first, place)))?;
            }
            for other in empty.iter().map(|&place| field_at(members, place)) {
                match other.data_type() {
                    wide if holds(wide, field.data_type()) => field.set_data_type(wide.clone()),
                    narrow => field.set_nullable(field.is_nullable() || !holds(field.data_type(), narrow)),
                }
            }
            field.set_nullable(field.is_nullable() || is_optional);
            proposals.push(field);
            conflicts = merger.conflicts;
        }
        proposals.dedup();
        proposals.reverse();
        Ok(Self { places, proposals, conflicts, is_checked: false, refusal: None })
    }

    fn proposed(&self) -> &Field {
        &self.proposals[self.proposals.len() - 1]
    }
}

/// Returns the preferred merged type of `a` and `b`, or `None` if they cannot be merged.
pub(crate) fn common_type(a: &DataType, b: &DataType) -> Option<DataType> {
    Merger::new(ATTEMPTS[0]).types(a, b)
}

fn field_at(members: &[Member], (member, column): (usize, usize)) -> &Field {
    members[member].schema.field(column)
}

fn contrast(members: &[Member], a: (usize, usize), b: (usize, usize)) -> String {
    let [first, second] =
        [a, b].map(|place| format!("{} in {}", field_at(members, place).data_type(), members[place.0].name));
    format!("column {:?} is {first} and {second}", field_at(members, a).name())
}

fn unmergeable(reason: &str) -> Error {
    Error::InvalidInput(format!("the schemas cannot be merged: {reason}"))
}
