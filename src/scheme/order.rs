//! The order of the scheme, and what follows from it for the stencil and the step.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// The paper's upwind scheme.
    First,
    /// An upwind-biased stencil of four points, and an exponential Heun method.
    Third,
}

impl Order {
    pub const fn number(self) -> usize {
        match self {
            Self::First => 1,
            Self::Third => 3,
        }
    }

    /// How many nodes away the stencil reads.
    pub const fn reach(self) -> usize {
        match self {
            Self::First => 1,
            Self::Third => 2,
        }
    }

    /// How often a step applies the stencil, and so exchanges halos and feedback.
    pub const fn stages(self) -> usize {
        self.number()
    }

    /// The layers behind a face that its outgoing value comes from. No block may be thinner.
    pub const fn outflow_layers(self) -> usize {
        self.number()
    }

    /// The layers behind a face that its outgoing values depend on, over so many stages.
    pub const fn layers_behind_face(self, stages: usize) -> usize {
        self.outflow_layers() + self.reach() * (stages - 1)
    }
}
