//! Plain loops, compiled a second time for the vectors that the processor turns out to have.

/// Runs `work` with AVX2 where there is that. Only what is inlined into it gains.
#[inline]
pub(crate) fn with_vectors<T>(work: impl FnOnce() -> T) -> T {
    #[cfg(target_arch = "x86_64")]
    if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("bmi2") {
        #[target_feature(enable = "avx2,bmi2")]
        fn with_avx2<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        #[allow(unsafe_code)]
        // SAFETY: the function's features were just detected.
        return unsafe { with_avx2(work) };
    }
    work()
}
