//! `testbed dialect keygen` and `testbed dialect proxy`, through the binary and on real sockets.

mod crashes;
mod files;
mod libcoap;
mod rig;
mod traffic;
