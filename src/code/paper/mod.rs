//! The codes and bounds of Wachter-Zeh and Yaakobi.

pub(crate) mod field;
