//! The volume layer.

pub(crate) mod portrait;
