//! The results that need no image. The commands and the Python module both take them from here.

mod binomial;
pub(crate) mod bounds;
pub(crate) mod capacity;
pub(crate) mod chart;
pub(crate) mod contenders;
pub(crate) mod failure_rate;
pub(crate) mod lines;
pub(crate) mod numerals;
pub(crate) mod output;
pub(crate) mod parallel;
pub(crate) mod plan;
