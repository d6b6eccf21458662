//! What this machine can do at best: in-place streaming, and fused multiply-adds.

use std::hint::black_box;
use std::time::Instant;

use pulp::{Arch, Simd, WithSimd};

/// Reads and writes every value. Returns the bytes moved.
struct Stream<'a>(&'a mut [f64]);

impl WithSimd for Stream<'_> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let half = simd.splat_f64s(0.5);
        for _ in 0..4 {
            for vector in S::as_mut_simd_f64s(black_box(&mut *self.0)).0 {
                *vector = simd.mul_add_f64s(*vector, half, half);
            }
        }
        4.0 * 16.0 * self.0.len() as f64
    }
}

/// Independent chains in registers. Returns the multiply-adds done.
struct Arithmetic;

impl WithSimd for Arithmetic {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        const ROUNDS: usize = 100_000_000;
        let (half, mut chains) =
            (simd.splat_f64s(black_box(0.5)), black_box([simd.splat_f64s(3.0); 12]));
        for _ in 0..ROUNDS {
            for chain in &mut chains {
                *chain = simd.mul_add_f64s(*chain, half, half);
            }
        }
        (ROUNDS * black_box(chains).len() * S::F64_LANES) as f64
    }
}

/// The median over five rounds of the work done in a nanosecond, by all threads together.
fn rate(buffers: &mut [memmap2::MmapMut], work: fn(&mut [f64]) -> f64) -> f64 {
    let mut rates = [(); 5].map(|()| {
        let started = Instant::now();
        let done: f64 = std::thread::scope(|scope| {
            let threads: Vec<_> = buffers
                .iter_mut()
                .map(|buffer| scope.spawn(move || work(bytemuck::cast_slice_mut(buffer))))
                .collect();
            threads.into_iter().map(|thread| thread.join().unwrap()).sum()
        });
        done / started.elapsed().as_nanos() as f64
    });
    rates.sort_by(f64::total_cmp);
    rates[2]
}

fn main() {
    let mut buffers = [(); 2].map(|()| {
        let mut buffer = memmap2::MmapMut::map_anon(1 << 30).unwrap();
        #[cfg(target_os = "linux")]
        let _ = buffer.advise(memmap2::Advice::HugePage);
        buffer.fill(0);
        buffer
    });
    println!(
        "\n| cores | in-place streaming, GB/s | fused multiply-adds, 10⁹/s |\n| --- | --- | --- |"
    );
    for cores in [1, 2] {
        let bandwidth = rate(&mut buffers[..cores], |values| Arch::new().dispatch(Stream(values)));
        let arithmetic = rate(&mut buffers[..cores], |_| Arch::new().dispatch(Arithmetic));
        println!("| {cores} | {bandwidth:.1} | {arithmetic:.1} |");
    }
}
