//! Starting roles on a backend, driving runs, checking their traces, and storing and showing
//! the results.
//!
//! This crate is an internal part of the `testbed` command, not a library with a stable API.

mod backend;
mod campaign;
mod check;
mod crew;
mod error;
mod export;
mod recheck;
pub mod report;
mod run;
mod search;
pub mod store;
mod subject;
pub mod suite;
mod trace;
pub mod verdict;
pub mod view;

pub use backend::{
    BackendKind, BackendOptions,
    docker::{Engine, Swept, down},
    swarm::inside,
};
pub use campaign::{Aim, Clock, Concluded, Impair, Orders, up};
pub use crew::Crew;
pub use error::Error;
pub use export::Exporter;
pub use recheck::check;
pub use search::{SearchLimits, lint, search};
pub use subject::{Progress, Subject, User};
pub use tokio_util::sync::CancellationToken;
