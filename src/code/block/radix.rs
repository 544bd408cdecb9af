//! Bits as digits of any base.
