//! The inside of the `en2` command. It is a library only so that the tests can share its lab and
//! the fuzzers reach its parsers; programs use `en2-stack`.

#![doc(hidden)]

mod bench;
mod cli;
mod commands;
pub mod config;
mod daemon;
pub mod decode;
mod demo;
mod doctor;
mod gateway;
mod journal;
mod keyfile;
pub mod kp;
pub mod lab;
mod latency;
pub mod local;
mod log;
mod mkpd;
mod output;
mod role;
mod signals;
mod sim;
pub mod table;
pub mod text;
mod worker;
mod yard;

pub use cli::main;
