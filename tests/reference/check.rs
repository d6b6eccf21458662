//! Holding a run against the reference.

use super::{Reference, Spec};

impl<'a> Reference<'a> {
    /// Steps through the case, and holds a run's history (‖f‖, L and B from step 0 on) its last
    /// field (one component after another) and its last signals against its own.
    pub fn check(spec: &'a Spec, history: &[[f64; 3]], field: &[f64], signals: &[f64]) {
        let mut reference = Self::new(spec);
        assert_eq!(history.len() as u64, spec.steps + 1);
        // Rounding is relative to the largest values so far, of which a decaying run keeps a trace.
        let mut scale = [0.0f64; 4];
        for (step, row) in history.iter().enumerate() {
            if step > 0 {
                reference.step();
            }
            let own = reference.diagnostics();
            scale = std::array::from_fn(|i| scale[i].max(own[i]));
            let expected =
                [(own[0], scale[0]), (own[1], scale[1]), (own[2] - own[3], scale[2] + scale[3])];
            for (found, (expected, scale)) in row.iter().zip(expected) {
                assert!(
                    (found - expected).abs() <= 1e-11 * scale,
                    "step {step}: {row:?}, {own:?}\n{}",
                    spec.toml()
                );
            }
        }
        assert_eq!(signals.len(), reference.signals.len());
        for (found, expected) in signals.iter().zip(&reference.signals) {
            assert!((found - expected).abs() <= 1e-11, "{found}, {expected}\n{}", spec.toml());
        }
        let expected: Vec<f64> = (0..spec.velocities.len())
            .flat_map(|k| reference.values.iter().map(move |f| f[k]))
            .collect();
        let size = expected.iter().fold(0.2f64, |size, f| size.max(f.abs()));
        assert_eq!(field.len(), expected.len());
        assert!(
            field.iter().zip(expected).all(|(a, b)| (a - b).abs() <= 1e-12 * size),
            "{}",
            spec.toml()
        );
    }
}
