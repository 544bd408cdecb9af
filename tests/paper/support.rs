//! Short ways to say a design, and the checks that every code must pass.

use psmcfs::cell::{Defect, LevelRange, Levels};
use psmcfs::code::paper::{BigUint, Code, Construction, Design, EncodeError, Message};
use serde::de::DeserializeOwned;
use serde_json::Value;

pub fn levels(q: u32) -> Levels {
    Levels::new(q).unwrap()
}

pub fn range(q: u32, min: u8, max: u8) -> LevelRange {
    LevelRange::new(min, max, levels(q)).unwrap()
}

pub fn floor(q: u32, level: u8) -> LevelRange {
    range(q, level, levels(q).top())
}

/// Masks one defect for each floor that is not 0.
pub fn design(q: u32, cells: usize, floors: &[u8]) -> Design {
    let add = |design: Design, &level| design.masking(u64::from(level > 0), floor(q, level));
    floors.iter().fold(Design::new(levels(q), cells as u64), add)
}

pub fn code(construction: Construction, design: &Design) -> Code {
    Code::new(construction, design).unwrap_or_else(|error| panic!("{design:?}: {error}"))
}

/// From one floor for each cell.
pub fn defects(q: u32, floors: &[u8]) -> Vec<Defect> {
    let defective = (0..).zip(floors).filter(|&(_, &level)| level > 0);
    defective.map(|(cell, &level)| Defect { cell, range: floor(q, level) }).collect()
}

pub fn fits(word: &[u8], defects: &[Defect]) -> bool {
    defects.iter().all(|defect| defect.range.contains(word[defect.cell as usize]))
}

/// Every vector of `length` digits below `base`.
pub fn all_vectors(base: u32, length: usize) -> impl Iterator<Item = Vec<u8>> {
    let digit = move |number: u32, place| (number / base.pow(place) % base) as u8;
    (0..base.pow(length as u32))
        .map(move |it| (0..length as u32).map(|place| digit(it, place)).collect())
}

/// Every way to place these floors, or fewer or milder ones, on the cells.
pub fn placements(q: u32, cells: usize, floors: &[u8]) -> Vec<Vec<Defect>> {
    let deepest_first = |floors: &[u8]| {
        let mut sorted = floors.to_vec();
        sorted.resize(cells, 0);
        sorted.sort_unstable_by(|one, other| other.cmp(one));
        sorted
    };
    let allowed = deepest_first(floors);
    let within = |placed: &Vec<u8>| deepest_first(placed).iter().zip(&allowed).all(|(a, b)| a <= b);
    all_vectors(u32::from(allowed[0]) + 1, cells).filter(within).map(|it| defects(q, &it)).collect()
}

/// Tells whether the message was masked. A word that is given must fit and decode.
pub fn masks_or_refuses(code: &Code, message: &BigUint, defects: &[Defect]) -> bool {
    let word = match code.encode(message, defects) {
        Err(EncodeError::CannotMask(_)) => return false,
        other => other.unwrap(),
    };
    assert!(fits(&word, defects), "{code}: {word:?} does not fit {defects:?}");
    assert_eq!(code.decode(&word).as_ref(), Ok(message), "{code}: {word:?}, {defects:?}");
    true
}

pub fn all_messages(code: &Code) -> impl Iterator<Item = BigUint> {
    (0..u32::try_from(code.messages()).unwrap()).map(BigUint::from)
}

pub fn assert_masks_all(code: &Code, placements: &[Vec<Defect>]) {
    assert!(!placements.is_empty());
    for message in all_messages(code) {
        for defects in placements {
            assert!(masks_or_refuses(code, &message, defects), "{code}: {message}, {defects:?}");
        }
    }
}

pub fn assert_masks_symbols(code: &Code, message: &Message, defects: &[Defect]) {
    let word = code.encode_symbols(message, defects).unwrap();
    assert!(fits(&word, defects), "{code}: {word:?}");
    assert_eq!(code.decode_symbols(&word).as_ref(), Ok(message), "{code}: {word:?}");
}

pub fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-6, "found {found}, expected {expected}");
}

/// The part of vectors.json at this JSON pointer.
pub fn vector(pointer: &str) -> Value {
    let all: Value = serde_json::from_str(include_str!("vectors.json")).unwrap();
    all.pointer(pointer).unwrap().clone()
}

pub fn get<T: DeserializeOwned>(object: &Value, key: &str) -> T {
    serde_json::from_value(object[key].clone()).unwrap_or_else(|error| panic!("{key}: {error}"))
}

pub fn bytes(object: &Value, key: &str) -> Vec<u8> {
    get(object, key)
}

/// The object's `message`, with its `extra` if that is a list.
pub fn message(object: &Value) -> Message {
    let extra = if object["extra"].is_array() { get(object, "extra") } else { Vec::new() };
    Message { symbols: get(object, "message"), extra }
}
