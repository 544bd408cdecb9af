//! How structures become stored bytes: bincode's standard configuration, with a limit.

use serde::Serialize;
use serde::de::DeserializeOwned;

/// No single stored structure is larger. Without a limit, a bad length would abort the process.
const MOST_BYTES: usize = 1 << 14;

pub(crate) fn put(bytes: &mut Vec<u8>, value: impl Serialize) {
    bincode::serde::encode_into_std_write(value, bytes, bincode::config::standard())
        .expect("plain data always encodes into memory");
}

/// Takes one value from the front of `bytes`; `None` if they hold none.
pub(crate) fn take<T: DeserializeOwned>(bytes: &mut &[u8]) -> Option<T> {
    let configuration = bincode::config::standard().with_limit::<MOST_BYTES>();
    bincode::serde::decode_from_std_read(bytes, configuration).ok()
}
