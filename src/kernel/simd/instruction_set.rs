//! The vector (SIMD) instructions in use, chosen at run time.

use pulp::{Simd, WithSimd};

use crate::error::{Result, refuse};
use crate::text;

#[derive(Clone, Copy, Debug)]
pub enum InstructionSet {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Portable,
    /// The lane count of AVX-512, for tests on processors without it.
    #[cfg(test)]
    EightLanes,
}

impl InstructionSet {
    /// What this processor can run, fastest first.
    pub fn available() -> Vec<Self> {
        let candidates = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Self::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Self::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Self::Neon),
            Some(Self::Portable),
            #[cfg(test)]
            Some(Self::EightLanes),
        ];
        candidates.into_iter().flatten().collect()
    }

    /// The fastest, unless `DVSTAB_SIMD` names another.
    pub fn selected() -> Result<Self> {
        let available = Self::available();
        let Ok(name) = std::env::var("DVSTAB_SIMD") else {
            return Ok(available[0]);
        };
        match available.iter().find(|set| set.name().eq_ignore_ascii_case(&name)) {
            Some(&set) => Ok(set),
            None => refuse!(
                "DVSTAB_SIMD is `{name}`, but this processor has: {}",
                text::join(available.iter().map(|set| set.name()), ", ")
            ),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Self::Neon(_) => "neon",
            Self::Portable => "portable",
            #[cfg(test)]
            Self::EightLanes => "eight-lanes",
        }
    }

    /// The values in a vector.
    pub fn lanes(self) -> usize {
        self.dispatch(LaneCount)
    }

    /// Runs `work`, which must be inlined, as compiled for this instruction set.
    #[inline(always)]
    pub fn compiled<T>(self, work: impl FnOnce() -> T) -> T {
        self.dispatch(Plain(work))
    }

    #[inline(always)]
    pub fn dispatch<Work: WithSimd>(self, work: Work) -> Work::Output {
        match self {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512(simd) => Simd::vectorize(simd, work),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(simd) => Simd::vectorize(simd, work),
            #[cfg(target_arch = "aarch64")]
            Self::Neon(simd) => Simd::vectorize(simd, work),
            Self::Portable => Simd::vectorize(pulp::Scalar::new(), work),
            #[cfg(test)]
            Self::EightLanes => Simd::vectorize(pulp::Scalar512b, work),
        }
    }
}

/// Compiles `work`, which must be inlined, for an instruction set, in a function that is not.
#[inline(always)]
pub fn vectorized<S: Simd, T>(simd: S, work: impl FnOnce() -> T) -> T {
    simd.vectorize(Plain(work))
}

/// Work that is written for single values, and that the compiler may vectorise.
struct Plain<F>(F);

impl<T, F: FnOnce() -> T> WithSimd for Plain<F> {
    type Output = T;

    #[inline(always)]
    fn with_simd<S: Simd>(self, _: S) -> T {
        self.0()
    }
}

struct LaneCount;

impl WithSimd for LaneCount {
    type Output = usize;

    fn with_simd<S: Simd>(self, _: S) -> usize {
        S::F64_LANES
    }
}

pub const fn has_spare_registers<S: Simd>() -> bool {
    S::REGISTER_COUNT >= 32
}

/// The most lanes of any instruction set: one cache line.
pub const WIDEST: usize = 8;

/// One cache line of values.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Line([f64; WIDEST]);

impl Line {
    #[inline(always)]
    pub fn first_vector<S: Simd>(&mut self) -> &mut S::f64s {
        &mut bytemuck::cast_slice_mut(std::slice::from_mut(self))[0]
    }

    pub fn sum(self) -> f64 {
        self.0.iter().sum()
    }
}

/// All bits set in the lanes that the last vector of a row of `length` values fills.
#[inline(always)]
pub fn tail_mask<S: Simd>(length: usize) -> S::f64s {
    const FULL: u64 = u64::MAX;
    static WINDOW: [u64; 2 * WIDEST] =
        [FULL, FULL, FULL, FULL, FULL, FULL, FULL, FULL, 0, 0, 0, 0, 0, 0, 0, 0];
    let filled = (length - 1) % S::F64_LANES + 1;
    bytemuck::pod_read_unaligned(bytemuck::cast_slice(&WINDOW[WIDEST - filled..][..S::F64_LANES]))
}
