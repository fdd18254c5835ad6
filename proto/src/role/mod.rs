//! The frame of a role's process. Its sockets and timers run on one plain thread, where nothing
//! can delay them; gRPC and the OpenTelemetry SDK run on another.

mod control;
mod service;
pub mod udp;

pub use control::{Control, Journal};
pub use service::{Channel, serve, stdio};

/// Why a role cannot go on, in words for the user.
pub type Error = Box<dyn std::error::Error + Send + Sync>;
