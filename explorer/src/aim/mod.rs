//! From the walked graph to findings: what was attacked, and a plan for each violation.

mod paths;
mod script;
mod slack;

use testbed_model::{plan::Plan, property::members};

use crate::{Attack, Findings, Violation, space::Tables, walk::Walk};

pub(crate) fn findings(tables: &mut Tables, walk: &Walk) -> Findings {
    let mut violations = vec![None; tables.scenario.properties.list().len()];
    let mut attacks: Vec<Attack> = Vec::new();
    for property in members(walk.violating.iter().fold(0, |all, (_, broken)| all | broken)) {
        let ends: Vec<_> = walk
            .violating
            .iter()
            .filter(|(_, broken)| broken >> property & 1 == 1)
            .map(|(id, _)| *id)
            .collect();
        let cost = walk.cost(tables, ends[0]);
        let (attacked, candidates) = paths::to_violations(tables, walk, &ends);
        let serves = |attack: &Attack| attack.breaks >> property & 1 == 1 && attack.plan.cost() == cost;
        // A run of its own is worth it only to get off the stepped clock.
        if !attacks.iter().any(|attack| serves(attack) && attack.slack > 0) {
            let own = best(tables, walk, &candidates, property);
            if own.slack > 0 || !attacks.iter().any(serves) {
                attacks.push(own);
            }
        }
        violations[property] = Some(Violation { cost, attacked, attack: 0 });
    }
    let attacks = share(attacks, &mut violations, tables);
    let probe = walk.dearest.filter(|_| attacks.is_empty()).map(|dearest| {
        let script = script::write(tables, walk, &paths::from_start(walk, dearest));
        let description = "No attack was found, so the attacker does what it can.".into();
        Plan { description, ..slack::loosen(tables, script, 0).plan }
    });
    Findings { states: walk.store.len(), stopped: walk.stopped.clone(), violations, attacks, probe }
}

fn best(tables: &mut Tables, walk: &Walk, candidates: &[paths::Path], property: usize) -> Attack {
    let mut best: Option<Attack> = None;
    for path in candidates {
        let script = script::write(tables, walk, path);
        let attack = slack::loosen(tables, script, 1 << property);
        if best.as_ref().is_none_or(|best| attack.slack > best.slack) {
            best = Some(attack);
        }
        if best.as_ref().is_some_and(|best| best.slack >= slack::ENOUGH) {
            break;
        }
    }
    best.expect("a violation has a path")
}

/// Gives each violation an attack, the widest first, and drops the attacks that are then unused.
fn share(mut attacks: Vec<Attack>, violations: &mut [Option<Violation>], tables: &Tables) -> Vec<Attack> {
    attacks.sort_by_key(|attack| (attack.slack == 0, std::cmp::Reverse(attack.breaks.count_ones())));
    let mut unshown = tables.scenario.properties.all();
    let mut kept = Vec::new();
    for mut attack in attacks {
        let before = unshown;
        for property in members(attack.breaks & unshown) {
            if let Some(violation) =
                violations[property].as_mut().filter(|violation| violation.cost == attack.plan.cost())
            {
                violation.attack = kept.len();
                unshown &= !(1 << property);
            }
        }
        if unshown != before {
            let names: Vec<_> = members(attack.breaks)
                .map(|property| tables.scenario.properties.list()[property].name.as_str())
                .collect();
            attack.plan.description = format!("Breaks {}.", names.join(", "));
            kept.push(attack);
        }
    }
    kept
}
