//! The bounds on input. The scenario reference lists them for users.

pub const FILE_BYTES: usize = 4 << 20;
pub const NESTING: usize = 64;
/// Tables and lists in one file.
pub const TABLES: usize = 400_000;
pub const NODES: usize = 1000;
pub const ROUNDS: u64 = 1_000_000;
pub const CAPABILITIES: usize = 1000;
/// A set of properties is one `u128`.
pub const PROPERTIES: usize = 128;
/// Rules, requests and predicates after groups are written out.
pub const EXPANDED_ITEMS: usize = 200_000;
/// The text of the nodes after groups are written out.
pub const EXPANDED_BYTES: usize = 64 << 20;
pub const TICKS: u64 = 1_000_000;
pub const RETRANSMISSIONS: u64 = 16;
pub const NAME_BYTES: usize = 128;
pub const PATH_BYTES: usize = 255;
/// RFC 7252 §4.6: the largest payload that needs no block-wise transfer.
pub const VALUE_BYTES: usize = 1024;
/// The most that UDP over IPv4 can carry.
pub const DATAGRAM_BYTES: usize = 65_507;
