//! What every layer may use and the stored format depends on. It knows nothing of cells.

pub(crate) mod checksum;
pub(crate) mod seeded;
pub(crate) mod signature;
pub(crate) mod stored;
pub(crate) mod threads;
pub(crate) mod vectors;
