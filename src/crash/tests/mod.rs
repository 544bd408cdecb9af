//! The models, the search and the findings, on traces that are made up: nothing runs here.

mod brute_force;
mod findings;
mod script;
