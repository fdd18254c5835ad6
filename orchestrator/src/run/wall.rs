//! A run on real timers. The orchestrator only starts it, and sees when it has ended.

use std::time::Duration;

use testbed_model::scenario::Scenario;
use testbed_proto::{
    clock,
    control::{Go, Status, command, report},
    span::ClockFit,
};
use tokio::time::Instant;

use super::{Ending, over_limit};
use crate::{
    Error,
    crew::{ATTACKER, Crew},
};

/// How long everyone must rest before datagrams that have not arrived are taken to be lost.
const GRACE: Duration = Duration::from_millis(750);

/// `statuses` are the answers to `Begin`, and `lead` is the time that `Go` needs to reach everyone.
pub async fn drive(
    crew: &mut Crew,
    scenario: &Scenario,
    tick: u64,
    mut statuses: Vec<Status>,
    clocks: &[ClockFit],
    lead: Duration,
) -> Result<Ending, Error> {
    let (start, epoch) = (Instant::now() + lead, clock::monotonic() + lead.as_nanos() as u64);
    for (position, clock) in clocks.iter().enumerate() {
        crew.send(position, command::Kind::Go(Go { epoch: epoch.saturating_add_signed(clock.offset) }));
    }
    let mut last_news = start;
    loop {
        let all_rest = statuses.iter().all(|status| status.idle);
        if all_rest && (nothing_in_flight(&statuses) || last_news.elapsed() >= GRACE) {
            return Ok(None);
        }
        if let Some(limit) = over_limit(crew, scenario, start.elapsed().as_nanos() as u64 / tick) {
            return Ok(Some(limit));
        }
        if let Some((position, report::Kind::Status(status))) = crew.next(Instant::now() + GRACE / 8).await? {
            statuses[position] = status;
            last_news = Instant::now();
        }
    }
}

/// With equal counts on every channel, no role can have been woken since it said that it rests,
/// however old its report is.
fn nothing_in_flight(statuses: &[Status]) -> bool {
    let (attacker, nodes) = (&statuses[ATTACKER], &statuses[ATTACKER + 1..]);
    nodes.iter().flat_map(|node| &node.sent).eq(&attacker.received)
        && nodes.iter().flat_map(|node| &node.received).eq(&attacker.sent)
}
