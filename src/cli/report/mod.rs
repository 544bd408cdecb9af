//! Charts, and numbers as a reader should see them.

pub(super) mod chart;
mod words;

pub(super) use words::percent;
