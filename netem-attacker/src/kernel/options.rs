//! A link's faults as the kernel takes them.

use std::time::Duration;

use nlink::{Packets, Percent, Rate, netlink::tc::NetemConfig};
use testbed_model::netem::Netem;

/// The kernel cuts a larger jitter down to this, and says nothing.
const MOST_JITTER: Duration = Duration::from_nanos(i32::MAX as u64);

/// Older kernels, such as 6.1, ignore `seed`.
pub(super) fn of(netem: &Netem, seed: u64) -> Result<NetemConfig, String> {
    // No `..`, so that a new field cannot be left unapplied.
    let Netem {
        delay,
        jitter,
        delay_correlation,
        loss,
        duplicate,
        corrupt,
        reorder,
        gap,
        bits_per_second,
        limit,
    } = *netem;
    if jitter > MOST_JITTER {
        return Err(format!("a jitter of {jitter:?} is more than the 2.147s that the kernel's netem takes"));
    }
    let percent = Percent::from_fraction;
    Ok(NetemConfig::new()
        .delay(delay)
        .jitter(jitter)
        .delay_correlation(percent(delay_correlation))
        .loss(percent(loss.probability))
        .loss_correlation(percent(loss.correlation))
        .duplicate(percent(duplicate.probability))
        .duplicate_correlation(percent(duplicate.correlation))
        .corrupt(percent(corrupt.probability))
        .corrupt_correlation(percent(corrupt.correlation))
        .reorder(percent(reorder.probability))
        .reorder_correlation(percent(reorder.correlation))
        // To the kernel, a gap of 0 turns reordering off, and a rate of 0 is no limit.
        .gap(if reorder.probability > 0.0 { gap } else { 0 })
        .rate(bits_per_second.map_or(Rate::ZERO, Rate::bits_per_sec))
        .limit(Packets::new(limit))
        .seed(seed))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn options(spec: &str) -> Result<NetemConfig, String> {
        of(&spec.parse().unwrap(), 7)
    }

    #[test]
    fn a_spec_means_what_it_means_to_an_independent_parser_of_tc_words() {
        let spec = "delay 20ms 5ms 6.25% loss 12.5% 25% duplicate 37.5% 50% corrupt 62.5% 75% \
                    reorder 87.5% 3.125% gap 5 rate 250kbit limit 77";
        let words: Vec<_> = spec.split_whitespace().collect();
        assert_eq!(options(spec).unwrap(), NetemConfig::parse_params(&words).unwrap().seed(7));
    }

    #[test]
    fn a_jitter_that_the_kernel_would_cut_down_is_refused() {
        assert!(options("delay 10s 2147ms").is_ok());
        assert!(options("delay 10s 2148ms").unwrap_err().contains("jitter of 2.148s"));
    }
}
