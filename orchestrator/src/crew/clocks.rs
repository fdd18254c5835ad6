//! How far each role's clock is from ours.

use testbed_proto::{
    clock,
    control::{Ping, command, report},
    span::ClockFit,
};

use super::Crew;
use crate::Error;

/// The quickest of this many round trips is used, as it bounds the offset best.
const PINGS: usize = 16;

impl Crew {
    /// Sorts the roles into groups that read one clock. Group 0 reads ours.
    pub(super) async fn group_clocks(&mut self) -> Result<Vec<ClockFit>, Error> {
        let mut clocks = vec![clock::identity()];
        let pongs = self.ask_all(|_| command::Kind::Ping(Ping {})).await?;
        let fits = pongs.into_iter().map(|pong| {
            let identity = if let report::Kind::Pong(pong) = pong { pong.clock } else { String::new() };
            let group = clocks.iter().position(|other| *other == identity).unwrap_or_else(|| {
                clocks.push(identity);
                clocks.len() - 1
            });
            ClockFit { group: group as u32, ..ClockFit::default() }
        });
        Ok(fits.collect())
    }

    /// The clock of each position, measured now.
    pub async fn measure_clocks(&mut self) -> Result<Vec<ClockFit>, Error> {
        let mut fits = self.clocks.clone();
        for position in 0..fits.len() {
            let group = fits[position].group;
            if group != 0 {
                fits[position] = match fits[..position].iter().find(|earlier| earlier.group == group) {
                    Some(measured) => *measured,
                    None => self.measure(position, group).await?,
                };
            }
        }
        Ok(fits)
    }

    async fn measure(&mut self, position: usize, group: u32) -> Result<ClockFit, Error> {
        let mut best = ClockFit { group, offset: 0, uncertainty: u64::MAX };
        for _ in 0..PINGS {
            let sent = clock::monotonic();
            self.send(position, command::Kind::Ping(Ping {}));
            let theirs = loop {
                if let (_, report::Kind::Pong(pong)) = self.answer(position).await? {
                    break pong.monotonic;
                }
            };
            // They read their clock at some time within the round trip.
            let uncertainty = (clock::monotonic() - sent).div_ceil(2);
            if uncertainty < best.uncertainty {
                best = ClockFit { group, offset: theirs as i64 - (sent + uncertainty) as i64, uncertainty };
            }
        }
        Ok(best)
    }
}
