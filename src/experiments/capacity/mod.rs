//! The capacity of a memory with floors, as figures and as a picture.

pub(crate) mod plot;

use crate::code::capacity::Channel;

pub(crate) fn capacity_json(channel: Channel) -> serde_json::Value {
    serde_json::json!({
        "capacity": channel.capacity(),
        "rate": channel.rate(),
        "trivial_rate": channel.trivial_rate(),
        "max_rate": channel.max_rate(),
        "difference_coefficient": channel.difference_coefficient(),
        "threshold": channel.threshold(),
        "has_field": channel.has_field(),
    })
}
