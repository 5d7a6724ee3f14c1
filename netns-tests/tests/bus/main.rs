//! The built `en2` on real veths and bridges. These tests need root, if only that of a user
//! namespace; `./test.sh` sees to it.

mod channels;
mod command_line;
mod diagnosis;
mod key;
mod lossy;
mod plant;
mod promises;
mod rig;
mod storm;
mod time;
mod wire;
