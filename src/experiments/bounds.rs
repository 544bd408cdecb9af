//! The bounds on a codeword's redundancy, as the command and Python give them.

use serde_json::json;

use crate::code::paper::Bounds;

pub(crate) fn bounds_json(bounds: &Bounds) -> serde_json::Value {
    json!({
        "lower_counting": bounds.lower_counting,
        "lower_improved": bounds.lower_improved,
        "lower_sphere_packing": bounds.lower_sphere_packing,
        "lower_singleton": bounds.lower_singleton,
        "upper_trivial": bounds.upper_trivial,
        "upper_stuck_at": bounds.upper_stuck_at,
    })
}
