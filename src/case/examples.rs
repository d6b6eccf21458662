//! The cases of `configs/`, built into the program.

use crate::error::{Result, refuse};

macro_rules! examples {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../configs/", $name, ".toml")))),*]
    };
}

/// Each name with its text, whose first line describes it.
pub const EXAMPLES: &[(&str, &str)] = examples![
    "backstepping-1d",
    "bench-broadwell-3d",
    "bench-feedback-3d",
    "box-3d",
    "channel-3d",
    "couette-1d",
    "damped-string-1d",
    "demo-3d",
    "exact-2d",
    "layered-slab-1d",
    "lit-square-2d",
    "nonlinear-2d",
    "oblique-2d",
    "obstacle-2d",
    "ordinates-3d",
    "pi-1d",
    "poiseuille-1d",
    "reed-1d",
    "rod-1d",
    "saturated-pi-3d",
    "sim1",
    "sim2-cross",
    "sim2-mixed",
    "sim2-zero",
    "sim3-explicit",
    "sim3-implicit",
    "slab-1d",
    "smooth-2d",
    "smooth-3d",
    "string-delay-1d",
    "transport-4d",
    "unstable-1d",
    "unstable-2d",
    "unstable-3d",
    "unsymmetric-1d",
];

pub fn text(name: &str) -> Result<&'static str> {
    let name = name.to_lowercase();
    match EXAMPLES.iter().find(|example| example.0 == name.trim_end_matches(".toml")) {
        Some((_, case)) => Ok(case),
        None => {
            let names: Vec<&str> = EXAMPLES.iter().map(|example| example.0).collect();
            refuse!("there is no example `{name}`; {}", crate::text::suggestion(&name, &names))
        }
    }
}
