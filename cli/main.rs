//! The `testbed` command.

mod failure;

fn main() {}
