//! The pages: the report that is stored, the live view, and the server for both.

mod live;
mod page;
mod server;

pub use live::Live;
pub use page::page;
pub use server::Server;
