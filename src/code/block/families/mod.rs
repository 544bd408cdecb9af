//! The families of block codes, what each provides, and the view of a chip on which it is sized.

pub(super) mod constructions;
pub(super) mod digits;
pub(super) mod layered;
pub(super) mod masking;
pub(super) mod planes;
mod stream;
pub(super) mod survey;
