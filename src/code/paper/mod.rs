//! The codes and bounds of Wachter-Zeh and Yaakobi, "Codes for Partially Stuck-at Memory Cells"
//! (arXiv 1505.03281), one codeword at a time. Theorems and examples are numbered as there.
//!
//! A [`Design`] says what must be masked, and a [`Construction`] makes a [`Code`] of it. Within its
//! design a code masks every message. Past it, the encoder masks or says that it cannot.
//! [`Design::correcting`] adds the correction of wrong cells, which the paper does not treat.
//!
//! ```
//! use psmcfs::cell::{Defect, LevelRange, Levels};
//! use psmcfs::code::paper::{BigUint, Bounds, Code, Construction, Design};
//!
//! // 30 cells of 5 levels, any 5 of which may be unable to hold level 0.
//! let levels = Levels::new(5)?;
//! let floor = LevelRange::new(1, 4, levels)?;
//! let design = Design::new(levels, 30).masking(5, floor);
//! let code = Code::new(Construction::Two, &design)?;
//! assert_eq!(code.redundancy(), 3.0);
//! assert!(Bounds::new(&design)?.lower_improved < 3.0);
//!
//! let defects = [0, 7, 8, 21, 29].map(|cell| Defect { cell, range: floor });
//! let word = code.encode(&BigUint::from(2015u32), &defects)?;
//! assert!(defects.iter().all(|defect| word[defect.cell as usize] >= 1));
//! assert_eq!(code.decode(&word)?, BigUint::from(2015u32));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bounds;
mod code;
mod design;
pub(crate) mod field;
pub(crate) mod linear;
pub(crate) mod scheme;
mod selection;

pub use bounds::Bounds;
pub use code::{Code, DecodeError, EncodeError, Message};
pub use design::{Construction, Design, DesignError};
/// The type of numbered messages.
pub use num_bigint::BigUint;
pub use scheme::ShiftStore;
