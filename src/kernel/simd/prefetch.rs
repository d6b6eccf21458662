//! Hints that bring values into cache before they are needed.

use super::instruction_set::WIDEST;

/// The cache that a prefetch fills, as x86 numbers its hints.
pub const FIRST_LEVEL: i32 = 3;
pub const SECOND_LEVEL: i32 = 2;

#[inline(always)]
pub fn prefetch<const CACHE: i32, T>(values: *const T) {
    #[cfg(target_arch = "x86_64")]
    for offset in (0..size_of::<T>()).step_by(8 * WIDEST) {
        // SAFETY: a prefetch never faults, whatever the address.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<CACHE>(values.wrapping_byte_add(offset).cast())
        };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = values;
}
