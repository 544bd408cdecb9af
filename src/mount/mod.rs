//! The mount layer.
