//! Error correction: how much of it a code is asked for.

mod request;

pub use request::Correction;
