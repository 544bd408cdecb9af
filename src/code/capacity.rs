//! The capacity of the partially stuck-at channel, and the rates that the paper reaches.
