//! Schemes that the masking codes are compared with. No image uses them.

pub(super) mod groups;
pub(super) mod plain_bch;
pub(super) mod pointers;
