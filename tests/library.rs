//! The public library. This runs with and without the default features.

use dvstab::{Case, Simulation, Verdict};

#[test]
fn a_field_that_is_set_goes_on_as_one_that_was_stepped() {
    let case = Case::example("box-3d").unwrap();
    let [mut first, mut second] = [0; 2].map(|_| Simulation::new(&case).unwrap());
    first.advance(3);
    second.set_field(first.field().view()).unwrap();
    [&mut first, &mut second].into_iter().for_each(|simulation| simulation.advance(4));
    assert_eq!(first.field().shape(), [6, 10, 13, 13]);
    assert!(first.field() == second.field() && first.field().sum() != 0.0);
    assert!(second.set_field(first.field().t()).is_err());
}

#[test]
fn the_certificates_lie_below_the_rate() {
    let case = Case::example("rod-1d").unwrap().with_overrides(["grid.n=10"]).unwrap();
    let (rate, found) =
        (dvstab::rate(&case).unwrap(), dvstab::certify_randomised(&case, 7).unwrap());
    assert!(rate.converged && rate.verdict == Verdict::Decays);
    for nu in [found.sharp.nu, found.randomised.unwrap().nu] {
        assert!(Some(0.0) < nu && nu < rate.decay_rate, "{nu:?}, {rate:?}");
    }
}

#[test]
fn a_control_can_be_set() {
    let mut simulation = Simulation::new(&Case::example("pi-1d").unwrap()).unwrap();
    simulation.set_control("u", Some(0.3)).unwrap();
    simulation.advance(2);
    assert_eq!(simulation.signals()[2], ("u".into(), 0.3));
    assert!(simulation.set_control("v", None).is_err());
}

#[test]
fn a_clone_goes_on_as_the_original_does() {
    let mut original = Simulation::new(&Case::example("string-delay-1d").unwrap()).unwrap();
    original.advance(150);
    let mut clone = original.try_clone().unwrap();
    original.advance(400);
    assert_eq!(clone.step(), 150);
    clone.advance(400);
    assert!(clone.field() == original.field() && clone.signals() == original.signals());
}
