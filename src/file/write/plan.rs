//! Resolves [`WriterOptions`] into an encoding plan for each leaf.

use std::collections::BTreeMap;

use super::options::{ColumnOptions, WriterOptions};
use crate::codec::{Codec, Goal, check_max_error};
use crate::column::layout::Layout;
use crate::column::series::SeriesKey;
use crate::column::stream::Encoding;
use crate::column::tree::Tree;
use crate::column::write::{LeafPlan, TablePlan};
use crate::error::{At, Error, Result};
use crate::file::table::Loss;

/// No higher power of ten is exactly representable as an `f64`.
const MAX_DECIMALS: u8 = 22;

fn refuse<T>(reason: String) -> Result<T> {
    Err(Error::InvalidArgument(reason))
}

fn find(tree: &Tree, path: &str) -> Result<Vec<usize>> {
    Some(tree.find(path)).filter(|nodes| !nodes.is_empty()).ok_or_else(|| Error::NoSuchColumn(path.to_owned()))
}

fn takes(layout: Layout, codec: Codec) -> bool {
    match layout {
        Layout::Float => true,
        Layout::Integer | Layout::Text => codec.supports_integers(),
        _ => codec == Codec::Zstd,
    }
}

impl WriterOptions {
    pub(in crate::file) fn plan(&self, tree: &Tree) -> Result<TablePlan> {
        let mut named = Vec::new();
        for (path, options) in &self.columns {
            named.extend(find(tree, path)?.into_iter().map(|node| (node, options)));
        }
        // A parent's number is below its children's, so the nearest option is applied last.
        named.sort_by_key(|&(node, _)| node);
        let mut options = vec![ColumnOptions::default(); tree.len()];
        for (node, given) in named {
            hand_down(tree, node, given, &mut options).at(tree.name(node))?;
        }
        let plan = |(node, options)| self.plan_leaf(tree[node].layout, options).at(tree.name(node));
        let leaves = options.iter().enumerate().map(plan).collect::<Result<_>>()?;
        Ok(TablePlan { leaves, goal: self.goal, series: self.series_key(tree)?, references: !self.forbids_references })
    }

    fn series_key(&self, tree: &Tree) -> Result<SeriesKey<usize>> {
        let SeriesKey::Named(paths) = &self.series else { return Ok(SeriesKey::Found) };
        let mut key = Vec::new();
        for path in paths {
            let node = find(tree, path)?[0];
            if !tree[node].layout.has_keys() || !tree.is_field(node) {
                return refuse("a series is named by numbers or text, and not inside a list".into())
                    .at(tree.name(node));
            }
            key.extend((!key.contains(&node)).then_some(node));
        }
        Ok(SeriesKey::Named(key))
    }

    fn plan_leaf(&self, layout: Layout, options: &ColumnOptions) -> Result<LeafPlan> {
        let codec = options.codec.unwrap_or(self.codec.filter(|_| layout == Layout::Float));
        let named = match codec {
            Some(codec) => Encoding::Codec(codec),
            // Lookups filter on these columns, so they keep random access even where their values repeat.
            None if self.goal == Goal::Balanced && layout != Layout::Float => Encoding::Codec(Codec::Strata),
            None => Encoding::Choose(self.goal),
        };
        let encoding = match (options.max_error, options.decimals, options.codec) {
            (Some(_), Some(_), _) => return refuse("it cannot have both a maximum error and rounding".into()),
            (Some(_), _, Some(Some(codec))) if codec != Codec::Neats => {
                return refuse(format!("a maximum error needs the neats codec, not {codec}"));
            }
            (Some(max_error), ..) => check_max_error(max_error).map(|()| Encoding::Within(max_error))?,
            (_, Some(places), _) if places > MAX_DECIMALS => {
                return refuse(format!("rounding takes 0 to {MAX_DECIMALS} decimal places, not {places}"));
            }
            (_, Some(_), None) if codec.is_none() => Encoding::Codec(Codec::Camel),
            _ => named,
        };
        let is_free = codec.is_none() && !options.is_for_floats();
        Ok(LeafPlan { encoding, decimals: options.decimals, index: options.index, is_free, watch_order: false })
    }
}

impl ColumnOptions {
    fn is_for_floats(&self) -> bool {
        self.index.is_some() || self.max_error.is_some() || self.decimals.is_some()
    }
}

/// Applies each option in `given` to the leaves of `node` that support it. Fails if an option suits no leaf.
fn hand_down(tree: &Tree, node: usize, given: &ColumnOptions, options: &mut [ColumnOptions]) -> Result<()> {
    let (data_type, layouts) = (tree[node].field.data_type(), || tree.leaves(node).map(|leaf| tree[leaf].layout));
    if let Some(codec) = given.codec.flatten().filter(|&codec| !layouts().any(|layout| takes(layout, codec))) {
        return refuse(format!("the {codec} codec cannot store {data_type}"));
    }
    if given.is_for_floats() && !layouts().any(|layout| layout == Layout::Float) {
        return refuse(format!("an index, a maximum error and rounding are for floats, not {data_type}"));
    }
    for leaf in tree.leaves(node) {
        let (own, layout) = (&mut options[leaf], tree[leaf].layout);
        own.codec = given.codec.filter(|codec| codec.is_none_or(|codec| takes(layout, codec))).or(own.codec);
        if layout == Layout::Float {
            own.index = given.index.or(own.index);
            if given.max_error.is_some() || given.decimals.is_some() {
                (own.max_error, own.decimals) = (given.max_error, given.decimals);
            }
        }
    }
    Ok(())
}

pub(super) fn loss(leaf: &LeafPlan) -> Option<Loss> {
    match leaf.encoding {
        Encoding::Within(max_error) => Some(Loss::MaxError(max_error)),
        _ => leaf.decimals.map(Loss::Decimals),
    }
}

/// Returns the loss of each lossy node.
pub(super) fn losses(options: &WriterOptions, tree: &Tree, plan: &TablePlan) -> BTreeMap<usize, Loss> {
    let earlier = options
        .earlier_losses
        .iter()
        .flat_map(|(path, &loss)| tree.find(path).into_iter().map(move |node| (node, loss)));
    earlier.chain(plan.leaves.iter().enumerate().filter_map(|(node, leaf)| Some((node, loss(leaf)?)))).collect()
}
