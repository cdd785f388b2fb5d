//! Makes the decisions that concern several leaves of a row group: the order of their rows, and their references.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Mutex;

use arrow::datatypes::DataType;

use super::chunk::{Cuts, EncodedChunk, Offer};
use super::{Leaf, LeafPlan, Plain, SECTION_ROWS, Series, Steps, TablePlan};
use crate::codec::{Codec, Goal};
use crate::column::layout::Layout;
use crate::column::nested::Piece;
use crate::column::reference::{self, Reference};
use crate::column::selection::Selection;
use crate::column::series::{self, Regrouping, SeriesKey};
use crate::column::shape::{Order, Shape};
use crate::column::stream::{Encoding, even_ends};
use crate::column::tree::{Tree, Version};
use crate::column::words::Words;
use crate::column::zones;
use crate::error::{At, Result};

pub(super) struct Arrangement<'a> {
    leaves: BTreeMap<usize, &'a Leaf>,
    regrouped: Option<Regrouped>,
    pub references: BTreeMap<usize, Reference>,
    /// The most rows in a section of a leaf that has a row for each of the table's, and in the same order.
    section_rows: usize,
    aligned: BTreeSet<usize>,
}

struct Regrouped {
    regrouping: Regrouping,
    key: Vec<usize>,
    /// The leaves of the key, which were taken apart to sort by, until they are encoded.
    key_plains: Mutex<BTreeMap<usize, Plain>>,
    nodes: BTreeSet<usize>,
}

impl Regrouped {
    fn new(tree: &Tree, leaves: &[&Leaf], choice: &SeriesKey<usize>) -> Result<Option<Self>> {
        let key = match choice {
            SeriesKey::Found => series::find(leaves)?.map(|found| found.nodes).unwrap_or_default(),
            SeriesKey::Named(nodes) => nodes.clone(),
        };
        let of_key = key.iter().filter_map(|&node| leaves.iter().find(|leaf| leaf.node == node));
        let plains = of_key.map(|leaf| leaf.plain().at(tree.name(leaf.node))).collect::<Result<Vec<_>>>()?;
        if plains.is_empty() {
            return Ok(None);
        }
        let regrouping = Regrouping::new(&plains.iter().collect::<Vec<_>>());
        if regrouping.changes_nothing() {
            return Ok(None);
        }
        let (nodes, pays) = series::choose(leaves, &key, &regrouping)?;
        let key_plains = Mutex::new(key.iter().copied().zip(plains).collect());
        Ok((pays || *choice != SeriesKey::Found).then(|| Self {
            regrouping,
            key,
            key_plains,
            nodes: nodes.into_iter().collect(),
        }))
    }

    /// The key and the row numbers are alike in every series, so they do not need a section for each.
    fn cuts(&self, by_series: bool) -> Cuts {
        let sections = if by_series {
            self.regrouping.section_ends()
        } else {
            even_ends(self.regrouping.rows.len(), SECTION_ROWS)
        };
        Cuts { order: Order::Slots, zones: self.regrouping.zone_ends(), sections }
    }
}

impl<'a> Arrangement<'a> {
    pub fn new(tree: &Tree, plan: &TablePlan, pieces: &'a [Piece], section_rows: usize) -> Result<Self> {
        let leaf = |piece: &'a Piece| if let Piece::Leaf(leaf) = piece { Some((leaf.node, leaf)) } else { None };
        let leaves: BTreeMap<usize, &Leaf> = pieces.iter().filter_map(leaf).collect();
        let keeps_rows =
            |node: usize| matches!(pieces[node], Piece::Parent { layout: Layout::Struct | Layout::Components, .. });
        let aligned: Vec<&Leaf> =
            leaves.values().copied().filter(|leaf| tree.ancestors(leaf.node).all(keeps_rows)).collect();
        let regrouped = Regrouped::new(tree, &aligned, &plan.series)?;
        let aligned = aligned.iter().map(|leaf| leaf.node).collect();
        let mut arrangement = Self { leaves, regrouped, references: BTreeMap::new(), section_rows, aligned };

        // Leaves can refer to each other only if they have as many rows, in the same order.
        let mut cohorts = BTreeMap::<(usize, bool), Vec<&Leaf>>::new();
        for &leaf in arrangement.leaves.values().filter(|leaf| plan.references && plan.leaves[leaf.node].is_free) {
            cohorts.entry((leaf.rows(), arrangement.order(leaf.node).is_some())).or_default().push(leaf);
        }
        for cohort in cohorts.values() {
            let found = reference::find(cohort, arrangement.order(cohort[0].node), plan.goal)?;
            arrangement.references.extend(found);
        }
        Ok(arrangement)
    }

    fn regrouped(&self, node: usize) -> Option<&Regrouped> {
        self.regrouped.as_ref().filter(|regrouped| regrouped.nodes.contains(&node))
    }

    /// The row of each slot, if `node` is regrouped.
    fn order(&self, node: usize) -> Option<&[u32]> {
        self.regrouped(node).map(|regrouped| &regrouped.regrouping.rows[..])
    }

    fn in_stored_order(&self, node: usize, plain: Plain) -> Plain {
        self.order(node).into_iter().fold(plain, Plain::reordered)
    }

    /// Encodes the chunk of a leaf. The chunk of a copy has only its steps.
    pub fn encode(&self, leaf: &Leaf, plan: &LeafPlan) -> Result<EncodedChunk> {
        let (regrouped, reference) = (self.regrouped(leaf.node), self.references.get(&leaf.node));
        let taken_apart = regrouped.and_then(|regrouped| regrouped.key_plains.lock().ok()?.remove(&leaf.node));
        let plain = taken_apart.map_or_else(|| leaf.plain(), Ok)?;
        let is_lossy = plan.decimals.is_some() || matches!(plan.encoding, Encoding::Within(_));
        let steps = if plan.watch_order && !is_lossy { Steps::of(&plain) } else { None };
        if let Some(Reference::Copy(_)) = reference {
            return Ok(EncodedChunk {
                steps,
                ..EncodedChunk::empty(Shape::new(Version::Two, Layout::Absent, Codec::Strata, 0, 0))
            });
        }

        let plain = self.in_stored_order(leaf.node, plain);
        let cuts = match regrouped {
            Some(regrouped) => regrouped.cuts(!regrouped.key.contains(&leaf.node)),
            None => {
                let longest = if self.aligned.contains(&leaf.node) { self.section_rows } else { SECTION_ROWS };
                Cuts {
                    order: Order::Rows,
                    zones: zones::ends(0..leaf.rows()).collect(),
                    sections: even_ends(leaf.rows(), longest),
                }
            }
        };
        let offer = match reference {
            Some(Reference::Formula(sources, formula)) if plain.words.len() > 0 => {
                let operand = |term: &_| self.operand(sources, term, &plain);
                let operands = formula.terms().iter().map(operand).collect::<Result<_>>()?;
                Some(Offer { formula: formula.clone(), sources: *sources, operands })
            }
            _ => None,
        };
        let (chunk, stored) = EncodedChunk::leaf(&leaf.data_type, plain, plan, &cuts, offer)?;
        let steps = if plan.watch_order && is_lossy && regrouped.is_none() { Steps::of(&stored) } else { steps };
        Ok(EncodedChunk { steps, ..chunk })
    }

    /// A term's word for each value of `target`.
    fn operand(&self, sources: &[usize; 2], term: &reference::Term, target: &Plain) -> Result<Words> {
        let source = sources[term.source];
        let words = self.in_stored_order(source, self.leaves[&source].plain()?).into_rows();
        if target.nulls() == 0 && !term.is_previous {
            return Ok(words);
        }
        let mut rows = target.rows_with_values();
        rows.iter_mut().for_each(|row| *row = row.saturating_sub(term.is_previous.into()));
        Ok(words.gather(&rows))
    }

    /// The chunk of row numbers, if any leaf is regrouped.
    pub fn row_numbers(&self, goal: Goal) -> Result<Option<(EncodedChunk, Series)>> {
        let Some(regrouped @ Regrouped { regrouping, key, .. }) = &self.regrouped else { return Ok(None) };
        let words = Words::Integers(regrouping.rows.iter().map(|&row| row.into()).collect());
        let plain = Plain { valid: Selection::all(words.len()), words, entries: None, unpacked: 0 };
        let encoding = if goal == Goal::Smallest { Encoding::Choose(goal) } else { Encoding::Codec(Codec::Strata) };
        let plan = LeafPlan { encoding, decimals: None, index: None, is_free: false, watch_order: false };
        let (chunk, _) = EncodedChunk::leaf(&DataType::Int64, plain, &plan, &regrouped.cuts(false), None)?;
        Ok(Some((EncodedChunk { bounds: None, ..chunk }, Series { count: regrouping.series(), key: key.clone() })))
    }
}
