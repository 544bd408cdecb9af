//! The medium layer.
