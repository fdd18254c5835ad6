//! `--backend swarm`, across two engines that the tests start. No other engine is touched.

#![cfg(target_os = "linux")]

mod cluster;
mod ending;
#[path = "../support/mod.rs"]
mod support;
mod verdicts;
