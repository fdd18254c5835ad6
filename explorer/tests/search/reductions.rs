//! The reductions change how many states are stored, and nothing else.

use testbed_explorer::{Dialect, Lingo, Options, search};
use testbed_model::scenario::{Overrides, Scenario};

use crate::{answer, attacker, built_in, load, scenarios};

/// Returns how many states the reduced and the unreduced search stored.
fn compare(scenario: &Scenario, lingo: Option<&dyn Lingo>) -> [usize; 2] {
    let [reduced, unreduced] = [true, false]
        .map(|reduce| search(scenario, Options { lingo, reduce, threads: 1, ..Options::default() }));
    assert_eq!([&reduced.stopped, &unreduced.stopped], [&None; 2]);
    assert_eq!(answer(scenario, &reduced), answer(scenario, &unreduced), "{}", scenario.resolved);
    [reduced.states, unreduced.states]
}

#[test]
fn generated_scenarios_have_the_same_answer_without_reductions() {
    let (mut reduced, mut unreduced) = (0, 0);
    for seed in 1000..1150 {
        let scenario = load(&scenarios::scenario(seed), &Overrides::default());
        let states = compare(&scenario, None);
        (reduced, unreduced) = (reduced + states[0], unreduced + states[1]);
        if seed % 3 == 0 {
            compare(&scenario, Some(&Dialect::default()));
        }
    }
    assert!(reduced < unreduced, "no reduction took effect");
}

#[test]
fn the_paper_s_applications_have_the_same_answer_without_reductions() {
    for (name, caps) in [("bridge", "2*mcX(20)"), ("pnp", "2*mcX"), ("pnp-pair", "mcX, drop")] {
        compare(&built_in(name, &attacker(caps)), None);
    }
}

#[test]
fn a_wasted_capability_still_counts_as_spent() {
    let text = r#"
        nodes.client.script = [{ send = "Go", to = "server", method = "PUT", path = "p", value = "v" }]
        nodes.server = {}
        finally.unspent = "not spent()""#;
    let scenario = load(text, &attacker("delay(0)"));
    compare(&scenario, None);
    assert_eq!(answer(&scenario, &search(&scenario, Options::default()))["unspent"].0, 1);
}
