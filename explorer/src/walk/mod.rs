//! Walking the state space, cheapest attacks first and breadth first within each cost.
//!
//! The walk goes in batches. Threads expand a batch against frozen tables and then fill one shard
//! each, always in the same order, so nothing depends on how many of them there are.

mod store;

use std::collections::VecDeque;

use rayon::prelude::*;
use store::{Candidate, SHARDS, Shard, locate};
pub(crate) use store::{StateId, Store};
use testbed_model::property::PropertySet;

use crate::{
    Options, Progress, rehearsal,
    space::{Oracle, Packet, State, Tables, successors},
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Until {
    /// Stop when every property is violated.
    Decided,
    Exhausted,
}

pub(crate) struct Walk {
    pub store: Store,
    pub stopped: Option<String>,
    /// The states that break properties which nothing cheaper does.
    pub violating: Vec<(StateId, PropertySet)>,
    pub reduce: bool,
    /// The states that wait to be expanded, by how many capabilities were used to reach them.
    queues: Vec<VecDeque<StateId>>,
}

/// The successors of some states.
#[derive(Default)]
struct Expansion {
    words: Vec<u32>,
    by_shard: [Vec<Candidate>; SHARDS],
    violating: Vec<(StateId, PropertySet)>,
    /// States that need an answer which the frozen tables lack.
    postponed: Vec<StateId>,
}

/// Below this many states, waking threads costs more than it saves.
const WORTH_THREADS: usize = 384;
const CHUNK: usize = 96;
/// What a search still looks at when even the undisturbed run never ends.
const STATES_IF_ENDLESS: usize = 50_000;

impl Walk {
    pub fn run(tables: &mut Tables, options: Options, until: Until) -> Self {
        let mut walk = Self {
            store: Store::default(),
            stopped: None,
            violating: Vec::new(),
            reduce: options.reduce,
            queues: Vec::new(),
        };
        let mut words = Vec::new();
        tables.initial.pack(&mut words);
        let (shard, hash) = locate(&words);
        walk.queues
            .push(walk.store.0[shard].insert(shard, &words, hash, None, tables, false).into_iter().collect());
        // Without threads the same walk runs on this one.
        walk.stopped = match rayon::ThreadPoolBuilder::new().num_threads(options.threads).build() {
            Ok(pool) => pool.install(|| walk.layers(tables, options, until, true)),
            Err(_) => walk.layers(tables, options, until, false),
        };
        walk
    }

    fn layers(
        &mut self,
        tables: &mut Tables,
        options: Options,
        until: Until,
        threaded: bool,
    ) -> Option<String> {
        let scenario = tables.scenario;
        let endless = rehearsal::is_endless(tables).then(|| {
            format!("the scenario is still going at its limit of {} ticks, even with no attacker (see run.max_ticks)", scenario.max_ticks)
        });
        // A state's size and its number of successors both grow with these.
        let breadth = scenario.nodes.len() + tables.capabilities.len();
        let batch_size = ((1 << 19) / (breadth * breadth)).clamp(1, 8192);
        let mut open = scenario.properties.all();
        let mut batch = Vec::new();
        for cost in 0.. {
            if cost == self.queues.len() {
                break;
            }
            let found_before = self.violating.len();
            while !self.queues[cost].is_empty() {
                let take = self.queues[cost].len().min(batch_size);
                batch.clear();
                batch.extend(self.queues[cost].drain(..take));
                self.advance(tables, &batch, open, threaded);
                let waiting = self.queues.iter().any(|queue| !queue.is_empty());
                if let Some(reason) =
                    self.reason_to_stop(tables, options, endless.as_ref()).filter(|_| waiting)
                {
                    return Some(reason);
                }
            }
            open &= !self.violating[found_before..].iter().fold(0, |all, (_, broken)| all | broken);
            if open == 0 && options.reduce && until == Until::Decided {
                break;
            }
        }
        None
    }

    fn reason_to_stop(&self, tables: &Tables, options: Options, endless: Option<&String>) -> Option<String> {
        let states = self.store.len();
        if endless.is_some() && states >= STATES_IF_ENDLESS {
            endless.cloned()
        } else if states >= options.max_states {
            Some(format!("the search reached its limit of {} states (see --max-states)", options.max_states))
        } else if self.store.is_full() || tables.payloads.len() > Packet::MOST_PAYLOADS / 2 {
            Some("the scenario has more states than the search can number".into())
        } else {
            (options.watch)(Progress { states, bytes: self.store.bytes() + tables.bytes() })
        }
    }

    fn advance(&mut self, tables: &mut Tables, batch: &[StateId], open: PropertySet, threaded: bool) {
        let is_large = batch.len() >= WORTH_THREADS;
        let threaded = threaded && is_large;
        let mut expansions = Vec::new();
        let mut postponed = batch.to_vec();
        if is_large {
            let expand = |chunk: &[StateId]| self.expand(&mut &*tables, chunk, open);
            expansions = if threaded {
                batch.par_chunks(CHUNK).map(expand).collect()
            } else {
                batch.chunks(CHUNK).map(expand).collect()
            };
            postponed = expansions.iter().flat_map(|expansion| &expansion.postponed).copied().collect();
        }
        expansions.push(self.expand(tables, &postponed, open));
        self.violating.extend(expansions.iter().flat_map(|expansion| &expansion.violating));

        let tables = &*tables;
        // With `spent()`, an attacker that has used more can break what one that has not cannot.
        let prune = self.reduce && !tables.scenario.properties.uses_spent();
        let fill = |(number, shard): (usize, &mut Shard)| {
            let mut new = Vec::new();
            for expansion in &expansions {
                for candidate in &expansion.by_shard[number] {
                    let words = &expansion.words[candidate.start as usize..candidate.end as usize];
                    let id =
                        shard.insert(number, words, candidate.hash, Some(candidate.parent), tables, prune);
                    new.extend(id.map(|id| (id, tables.arsenals[words[0]].used as usize)));
                }
            }
            new
        };
        let shards = &mut self.store.0;
        let new: Vec<_> = if threaded {
            shards.par_iter_mut().enumerate().map(fill).collect()
        } else {
            shards.iter_mut().enumerate().map(fill).collect()
        };
        for (id, cost) in new.into_iter().flatten() {
            if self.queues.len() <= cost {
                self.queues.resize_with(cost + 1, VecDeque::new);
            }
            self.queues[cost].push_back(id);
        }
    }

    fn expand<'a>(&self, oracle: &mut impl Oracle<'a>, states: &[StateId], open: PropertySet) -> Expansion {
        let mut out = Expansion { words: Vec::with_capacity(states.len() * 32), ..Expansion::default() };
        let mut found = Vec::new();
        for &parent in states {
            let state = self.state(oracle.tables(), parent);
            found.clear();
            let complete = successors(oracle, &state, self.reduce, &mut |next, _| {
                let start = out.words.len();
                next.pack(&mut out.words);
                let (shard, hash) = locate(&out.words[start..]);
                found.push((
                    shard,
                    Candidate { hash, start: start as u32, end: out.words.len() as u32, parent },
                ));
            });
            if complete.is_none() {
                out.postponed.push(parent);
                continue;
            }
            found.iter().for_each(|&(shard, candidate)| out.by_shard[shard].push(candidate));
            let broken = oracle.tables().broken(&state) & open;
            if broken != 0 {
                out.violating.push((parent, broken));
            }
        }
        out
    }

    pub fn state(&self, tables: &Tables, id: StateId) -> State {
        State::unpack(self.store.words(id), tables.scenario.nodes.len())
    }

    /// How many capabilities were used to reach a state.
    pub fn cost(&self, tables: &Tables, id: StateId) -> usize {
        tables.arsenals[self.store.words(id)[0]].used as usize
    }
}
