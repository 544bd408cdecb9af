//! The paper's constructions as block codes.
