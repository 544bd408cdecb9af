//! Plain loops, compiled again for the vectors that the processor turns out to have.

/// The bytes that the kernels on digits and levels take at a time.
pub(crate) const VECTOR: usize = 32;

pub(crate) type Vector = [u8; VECTOR];

/// Runs `work` with the widest vectors that there are. Only what is inlined into it gains.
#[inline]
#[allow(unsafe_code)]
pub(crate) fn with_vectors<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2") {
        #[target_feature(enable = "avx2,bmi2")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[target_feature(enable = "avx512bw,avx512dq,avx512vl,bmi2")]
        fn with_avx512<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        let wide = is_x86_feature_detected!("avx512bw")
            && is_x86_feature_detected!("avx512dq")
            && is_x86_feature_detected!("avx512vl");
        // SAFETY: the function's features were just detected.
        return unsafe { if wide { with_avx512(work) } else { with_avx2(work) } };
    }
    work()
}
