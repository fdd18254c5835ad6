//! Making a plan fit for real timers: it must work however ties fall, with room to spare.

use std::collections::BTreeMap;

use foldhash::HashSet;
use testbed_model::{
    Ticks,
    plan::{Datagram, Plan, Release},
    property::PropertySet,
};

use super::script::Script;
use crate::{
    Attack,
    rehearsal::{Rehearsal, Sighting},
    space::Tables,
};

/// More slack than this buys nothing, so the search for it stops here.
pub(super) const ENOUGH: u64 = 4;
/// How many events one trial may play out before the plan is left to the stepped clock.
const TRIAL_EVENTS: usize = 20_000;
/// How many ways of nudging releases off their ties are tried.
const NUDGES: usize = 27;

/// Moves each free release to the middle of the time in which `wanted` still breaks.
pub(super) fn loosen(tables: &mut Tables, script: Script, wanted: PropertySet) -> Attack {
    let forgeries = script.plan.forgeries.iter().map(|_| Some(0));
    let earliest = script.earliest.iter().copied().chain(forgeries);
    let free: Vec<(usize, Ticks)> =
        earliest.enumerate().filter_map(|(position, least)| Some((position, least?))).collect();
    let mut test = |plan: &Plan| Trial::run(tables, &script, plan, wanted);

    let untied = Plan { stepped: false, ties: BTreeMap::new(), ..script.plan.clone() };
    // The search finds the first moment that works, which is often a tie.
    let nudged = (0..3usize.saturating_pow(free.len() as u32).min(NUDGES)).map(|mut digits| {
        let mut plan = untied.clone();
        for &(position, _) in &free {
            release(&mut plan, position).delay += (digits % 3) as Ticks;
            digits /= 3;
        }
        plan
    });
    let Some((mut plan, mut trial)) =
        nudged.into_iter().find_map(|plan| test(&plan).map(|trial| (plan, trial)))
    else {
        return Attack { plan: script.plan, breaks: script.breaks | wanted, slack: 0 };
    };

    let mut slack = if free.is_empty() { 1 } else { ENOUGH };
    for &(position, least) in free.iter().filter(|_| wanted != 0) {
        let start = release(&mut plan, position).delay;
        let mut attempt = |delay: Ticks| {
            release(&mut plan, position).delay = delay;
            test(&plan)
        };
        let width = 2 * (ENOUGH - 1);
        let last = start + (1..=width).take_while(|later| attempt(start + later).is_some()).count() as Ticks;
        let room = (width - (last - start)).min(start - least);
        let first =
            start - (1..=room).take_while(|earlier| attempt(start - earlier).is_some()).count() as Ticks;
        trial = attempt(first + (last - first) / 2).unwrap_or(trial);
        slack = slack.min(1 + (last - first) / 2);
    }
    // An outside node's answers may not be the datagrams that its model sends.
    if !tables.scenario.has_outside_nodes() {
        anchor(&mut plan, &free, &trial);
    }
    Attack { plan, breaks: trial.breaks, slack }
}

/// The release of a copy, or past the copies, of a forgery.
fn release(plan: &mut Plan, position: usize) -> &mut Release {
    let copies = plan.moves.iter_mut().flat_map(|step| &mut step.copies).map(|copy| &mut copy.release);
    copies
        .chain(plan.forgeries.iter_mut().map(|(_, release)| release))
        .nth(position)
        .expect("a position in the plan")
}

/// Counts each free release from the last datagram before it, so that it keeps its place in the
/// conversation when a slow link stretches the run.
fn anchor(plan: &mut Plan, free: &[(usize, Ticks)], trial: &Trial) {
    let steady: BTreeMap<Datagram, Ticks> =
        trial.passed.iter().filter_map(|(datagram, due)| Some((*datagram, (*due)?))).collect();
    let origins: Vec<_> = plan.copies().map(|(step, _)| steady.get(&step.datagram).copied()).collect();
    for &(position, _) in free {
        let Some(origin) = origins.get(position).copied().unwrap_or(Some(0)) else { continue };
        let at = origin + release(plan, position).delay;
        let before = steady.iter().filter(|(_, due)| (origin + 1..at).contains(due));
        if let Some((datagram, due)) = before.max_by_key(|(_, due)| **due) {
            *release(plan, position) = Release { after: Some(*datagram), delay: at - due };
        }
    }
}

/// A plan played out under every order of ties.
struct Trial {
    /// What is broken in all of them.
    breaks: PropertySet,
    /// When each datagram was due, or `None` if that depends on the order.
    passed: BTreeMap<Datagram, Option<Ticks>>,
}

impl Trial {
    /// `None` if in some order a move misses its message or `wanted` survives.
    fn run(tables: &mut Tables, script: &Script, plan: &Plan, wanted: PropertySet) -> Option<Self> {
        let mut trial = Self { breaks: PropertySet::MAX, passed: BTreeMap::new() };
        let mut start = Rehearsal::new(tables);
        for (position, (forgery, release)) in plan.forgeries.iter().enumerate() {
            start.forge(tables, position, forgery, release.delay);
        }
        let mut stack = vec![start];
        let mut seen = HashSet::default();
        let mut ends = Vec::new();
        for _ in 0..TRIAL_EVENTS {
            let Some(mut run) = stack.pop() else {
                trial
                    .passed
                    .retain(|datagram, _| ends.iter().all(|end: &Rehearsal| end.has_carried(*datagram)));
                return Some(trial);
            };
            let due = run.due(tables);
            if run.is_overdue(tables) || (due.is_empty() && run.next_pause(tables).is_none()) {
                run.judge(tables, !run.is_overdue(tables));
                trial.breaks &= run.broken;
                if trial.breaks & wanted != wanted || run.used != plan.cost() {
                    return None;
                }
                ends.push(run);
                continue;
            }
            let Some((&last, others)) = due.split_last() else {
                let sightings = run.pass(tables, run.next_pause(tables)?);
                trial.relay(tables, &mut run, &sightings, script, plan)?;
                // Orders that diverged in a tick mostly meet again at its end.
                if (stack.is_empty() && seen.is_empty()) || seen.insert(run.clone()) {
                    stack.push(run);
                }
                continue;
            };
            for &event in others {
                let mut branch = run.clone();
                let sightings = branch.step(tables, event);
                trial.relay(tables, &mut branch, &sightings, script, plan)?;
                stack.extend(seen.insert(branch.clone()).then_some(branch));
            }
            let sightings = run.step(tables, last);
            trial.relay(tables, &mut run, &sightings, script, plan)?;
            stack.push(run);
        }
        None
    }

    fn relay(
        &mut self,
        tables: &mut Tables,
        run: &mut Rehearsal,
        sightings: &[Sighting],
        script: &Script,
        plan: &Plan,
    ) -> Option<()> {
        for sighting in sightings {
            if let Some(position) = plan.moves.iter().position(|step| step.datagram == sighting.datagram) {
                let (payload, (label, code)) =
                    (&tables.payloads[sighting.packet.payload()], &script.targets[position]);
                if payload.label != *label || payload.code.method() != code.method() {
                    return None;
                }
            }
            self.passed
                .entry(sighting.datagram)
                .or_insert(Some(sighting.due))
                .take_if(|due| *due != sighting.due);
            run.relay(tables, sighting, plan);
        }
        Some(())
    }
}
