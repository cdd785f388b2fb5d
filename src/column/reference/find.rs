//! Chooses which leaves are stored as copies or formulas of which others.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap, HashSet};

use rayon::prelude::*;

use super::fit::{fit, plain_bits};
use super::formula::Formula;
use super::gram::{Gram, Proposal};
use super::sample::{LEAD, Sample};
use crate::codec::Goal;
use crate::codec::kernels::BLOCK_LEN;
use crate::column::shape::{MOST_SOURCES, all_sources};
use crate::column::write::{Leaf, sample_rows};
use crate::error::Result;

const FEWEST_ROWS: usize = 4 * BLOCK_LEN;
/// Only the leaves of one *team* are compared with each other, so the time grows linearly with their number.
const TEAM: usize = 48;
/// In a row group of fewer rows than this, trying every pair of operands would take longer than encoding.
const LONG_GROUP: usize = 1 << 14;

pub(in crate::column) enum Reference {
    Copy(usize),
    Formula([usize; 2], Formula),
}

/// Finds the references of `leaves`, by node. The leaves have equal numbers of rows, stored in the order that `order`
/// gives, if any.
pub(in crate::column) fn find(
    leaves: &[&Leaf],
    order: Option<&[u32]>,
    goal: Goal,
) -> Result<BTreeMap<usize, Reference>> {
    let mut references = BTreeMap::new();
    let Some(rows) = leaves.get(1).map(|leaf| leaf.rows()).filter(|&rows| rows >= FEWEST_ROWS) else {
        return Ok(references);
    };
    let mut sampled = sample_rows(rows, 16, LEAD);
    order.into_iter().for_each(|order| sampled.iter_mut().for_each(|place| *place = order[*place as usize]));

    let (mut originals, mut members) = (HashMap::<_, &Leaf>::new(), Vec::new());
    for &leaf in leaves {
        let words = leaf.pick(&sampled)?;
        let keys: Vec<i64> = (0..words.len()).map(|place| words.key(place)).collect();
        // A constant costs nothing as it is, and explains nothing.
        if keys.iter().all(|&key| key == keys[0]) {
            continue;
        }
        let original = *originals.entry((&leaf.data_type, hash(&keys))).or_insert(leaf);
        if original.node != leaf.node && original.arrays == leaf.arrays {
            references.insert(leaf.node, Reference::Copy(original.node));
        } else if leaf.layout().is_numeric() {
            members.push(Member { node: leaf.node, sample: Sample::new(words), is_copied: false });
        }
    }
    let copied: HashSet<usize> = references
        .values()
        .filter_map(|own| if let Reference::Copy(node) = own { Some(*node) } else { None })
        .collect();
    members.iter_mut().for_each(|member| member.is_copied = copied.contains(&member.node));

    if members.len() > TEAM {
        // A multiple of a far column, or of its previous row, joins that column's team.
        let mut first_with = HashMap::new();
        let mut leader = |place: usize, sample: &Sample| {
            let leaders = [0, 1].map(|back| *first_with.entry(sample.signature(back)).or_insert(place));
            leaders[0].min(leaders[1])
        };
        let mut placed: Vec<_> =
            members.into_iter().enumerate().map(|(place, member)| (leader(place, &member.sample), member)).collect();
        placed.sort_by_key(|(leader, _)| *leader);
        members = placed.into_iter().map(|(_, member)| member).collect();
    }
    let teams = members.par_chunks(members.len().div_ceil(members.len().div_ceil(TEAM).max(1)).max(1));
    references.extend(teams.flat_map_iter(|team| formulas(team, rows, goal)).collect::<Vec<_>>());
    Ok(references)
}

fn hash(keys: &[i64]) -> u64 {
    keys.iter()
        .fold(0, |hash: u64, key| (hash.rotate_left(23) ^ key.cast_unsigned()).wrapping_mul(0x9e37_79b9_7f4a_7c15))
}

struct Member {
    node: usize,
    sample: Sample,
    is_copied: bool,
}

/// The sources of each member of a team.
struct Graph<'a> {
    team: &'a [Member],
    sources: Vec<Vec<usize>>,
}

impl Graph<'_> {
    /// Whether `target` may refer to `sources`: no cycle results, and no leaf comes to need too many others.
    fn allows(&self, target: usize, sources: &[usize]) -> bool {
        let sources = if sources.len() == 2 && sources[0] == sources[1] { &sources[..1] } else { sources };
        let of = |member: usize| if member == target { sources } else { &self.sources[member][..] }.iter().copied();
        let fits = |member: usize| {
            let all = all_sources(member, of);
            !all.contains(&member) && all.len() + usize::from(self.team[member].is_copied) <= MOST_SOURCES
        };
        fits(target) && (0..self.team.len()).filter(|&member| !self.sources[member].is_empty()).all(fits)
    }
}

/// Chooses formulas greedily, most promising proposal first. A proposal that earlier choices have ruled out is replaced
/// by its leaf's next best.
fn formulas(team: &[Member], rows: usize, goal: Goal) -> Vec<(usize, Reference)> {
    let samples: Vec<&Sample> = team.iter().map(|member| &member.sample).collect();
    let (gram, len) = (Gram::new(&samples), samples[0].words(0).len() as f64);
    let leaders = if rows < LONG_GROUP { 4 } else { usize::MAX };
    let mut graph = Graph { team, sources: vec![Vec::new(); team.len()] };
    let plain: Vec<OnceCell<f64>> = vec![Default::default(); team.len()];
    let plain = |member: usize| *plain[member].get_or_init(|| plain_bits(&samples[member].words(0)) as f64 / len);
    // A formula slows its leaf's reads, so with the balanced goal it must save more.
    let (least_bits, least_share) = if goal == Goal::Smallest { (0.1, 0.01) } else { (0.4, 0.05) };
    let is_worthwhile = |saving: f64, member: usize| saving >= least_bits && saving >= least_share * plain(member);
    let propose = |target: usize, graph: &Graph<'_>| {
        let allowed = |sources: &[usize]| graph.allows(target, sources);
        gram.propose(target, f64::MAX, leaders, allowed).filter(|proposal| is_worthwhile(proposal.saving, target))?;
        gram.propose(target, plain(target), leaders, allowed).map(|proposal| (target, proposal))
    };

    let mut pending: Vec<(usize, Proposal)> = (0..team.len()).filter_map(|target| propose(target, &graph)).collect();
    let mut found = Vec::new();
    while let Some(best) = (0..pending.len()).max_by(|&a, &b| pending[a].1.saving.total_cmp(&pending[b].1.saving)) {
        let (target, proposal) = pending.remove(best);
        let mut sources: Vec<usize> = proposal.operands.iter().map(|operand| operand.member).collect();
        sources.dedup();
        if !graph.allows(target, &sources) {
            pending.extend(propose(target, &graph));
        } else if let Some((formula, bits)) = fit(samples[target], &proposal, &samples)
            && is_worthwhile(plain(target) - bits as f64 / len, target)
        {
            found.push((
                team[target].node,
                Reference::Formula([sources[0], sources[sources.len() - 1]].map(|member| team[member].node), formula),
            ));
            graph.sources[target] = sources;
        }
    }
    found
}
