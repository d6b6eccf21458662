//! The floating-point mode (flush to zero, FTZ and DAZ): what happens to values below 2.2e-308.
//!
//! Subnormal operands slow many processors a hundredfold, and they arise in any run, in the tail
//! behind a front. So they are flushed to zero, except while the whole field is so small that this
//! would cost digits.
//!
//! Rust calls it undefined behaviour to run its code with the flush bits set, so no proof from the
//! language's rules is possible. What the compiler does with that freedom is to fold and move
//! arithmetic as if underflow were gradual. That can only turn a subnormal value into zero or back,
//! and nothing here is unsafe if it does:
//!
//! - The mode is set around one call that is not inlined, and is restored even by a panic.
//! - No address, length or loop bound of unsafe code comes from arithmetic on real numbers. Halo
//!   headers hold whole numbers, which are never subnormal, and their indices are checked.
//! - The values themselves are tested: each instruction set, pass and rank grid gives the same bits,
//!   also for a field that decays through the subnormal numbers.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Underflow {
    Flush,
    Gradual,
}

impl Underflow {
    pub fn for_field(largest_magnitude: f64) -> Self {
        if (f64::MIN_POSITIVE..1e-200).contains(&largest_magnitude) {
            Self::Gradual
        } else {
            Self::Flush
        }
    }

    /// The mode is chosen anew at the multiples of this step count.
    pub fn period(self) -> u64 {
        match self {
            Self::Flush => 2048,
            Self::Gradual => 32,
        }
    }

    /// Runs `work` in this mode and with rounding to nearest, whatever another library has set.
    pub fn apply<T>(self, work: impl FnOnce() -> T) -> T {
        struct Restore(control::Word);
        impl Drop for Restore {
            fn drop(&mut self) {
                control::write(self.0);
            }
        }
        // Not inlined, so that no arithmetic can be moved across the change of mode.
        #[inline(never)]
        fn call<T>(work: impl FnOnce() -> T) -> T {
            work()
        }
        let before = Restore(control::read());
        let flush = if self == Self::Flush { control::FLUSH } else { 0 };
        control::write(before.0 & !(control::FLUSH | control::ROUNDING) | flush);
        call(std::hint::black_box(work))
    }
}

#[cfg(target_arch = "x86_64")]
mod control {
    use std::arch::asm;

    pub type Word = u32;
    /// FTZ and DAZ in MXCSR.
    pub const FLUSH: Word = 1 << 15 | 1 << 6;
    pub const ROUNDING: Word = 3 << 13;

    pub fn read() -> Word {
        let mut word = 0;
        // SAFETY: stores four bytes into `word`.
        unsafe { asm!("stmxcsr [{}]", in(reg) &raw mut word, options(nostack)) };
        word
    }

    pub fn write(word: Word) {
        // SAFETY: `word` is what `read` gave, but for the flush bits and for rounding to nearest, so
        // exceptions stay masked. For the flush bits, see the head of this file.
        unsafe { asm!("ldmxcsr [{}]", in(reg) &raw const word, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod control {
    use std::arch::asm;

    pub type Word = u64;
    /// FZ in FPCR.
    pub const FLUSH: Word = 1 << 24;
    pub const ROUNDING: Word = 3 << 22;

    pub fn read() -> Word {
        let word;
        // SAFETY: only reads a register.
        unsafe { asm!("mrs {}, fpcr", out(reg) word, options(nostack)) };
        word
    }

    pub fn write(word: Word) {
        // SAFETY: `word` is what `read` gave, but for the flush bit and for rounding to nearest. For
        // the flush bit, see the head of this file.
        unsafe { asm!("msr fpcr, {}", in(reg) word, options(nostack)) };
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod control {
    pub type Word = u8;
    pub const FLUSH: Word = 0;
    pub const ROUNDING: Word = 0;

    pub fn read() -> Word {
        0
    }

    pub fn write(_: Word) {}
}
