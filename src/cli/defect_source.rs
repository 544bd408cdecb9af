//! The flags that name a defect map.
