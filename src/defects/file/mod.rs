//! Defect map files.
