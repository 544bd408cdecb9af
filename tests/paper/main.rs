//! The paper's codes, through the public library and the `code` commands.

mod commands;
mod correction;
mod counter_examples;
mod examples;
mod exhaustive;
mod large;
mod matrices;
#[path = "../program/mod.rs"]
mod program;
mod support;
