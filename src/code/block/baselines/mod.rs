//! Schemes that the masking codes are compared with. No image uses them.

pub(super) mod pointers;
