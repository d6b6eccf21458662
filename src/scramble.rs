//! A hash of a position and a word, for checksums and for noise that does not depend on the ranks.

/// The finaliser of SplitMix64. It is part of the snapshot format: see `docs/reference/output.md`.
#[inline(always)]
pub fn scramble(position: u64, word: u64) -> u64 {
    let mut mixed = word ^ (position + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    mixed = (mixed ^ mixed >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    mixed ^ mixed >> 31
}
